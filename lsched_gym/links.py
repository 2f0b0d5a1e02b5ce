"""The public import path of `Link`, the model of a radio link on which transmissions can fail.

A scenario's `link` field accepts either a `Link` or a dict of its constructor arguments.
"""

from .paper.scenario.links import Link

__all__ = ["Link"]
