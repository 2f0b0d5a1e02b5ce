"""The public import path of the traffic models, which determine when packets arrive.

A scenario accepts a traffic model as an object, as a name such as `"bernoulli"`, or as a dict that
holds the name under the key `kind` together with the constructor arguments.
"""

from .paper.scenario.traffic import Bernoulli, Bursty, Periodic, Traffic

__all__ = ["Bernoulli", "Bursty", "Periodic", "Traffic"]
