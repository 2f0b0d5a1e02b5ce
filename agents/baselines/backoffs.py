"""The back-offs of an agent that knows the chances of reception."""

import numpy as np

from lsched_gym.dual.bound import Sample
from lsched_gym.model.records import Flags, Floats, Integers
from lsched_gym.model.search.mean_demand import Waiting, block_options, mean_demand
from lsched_gym.model.search.options import best_nrt_options

from .planner import Planner


def best_backoffs(planner: Planner, sample: Sample, weights: Floats, waiting: Flags) -> Integers:
    """Each user's back-off, at the price of time at which the packets that wait fit the slot.

    `waiting` is by slot, RT user and age. A user's packets are one block, so they share a back-off.
    """
    cell, link, (n_slots, n_rt, longest) = planner.cell, planner.link, waiting.shape
    nrt = best_nrt_options(cell, link, sample.gains, sample.reception, weights)
    shares = planner.shares[sample.states]
    counts = planner.by_age(waiting) & (shares < 1)  # a share of 1 is beyond the deadline
    tables = shares.reshape(-1, longest), counts.reshape(-1, longest).astype(np.float64)
    own = Waiting(np.arange(n_slots * n_rt).reshape(n_slots, n_rt), *tables)
    floors = nrt.worths.max(axis=1, initial=0)
    demand = mean_demand(cell, link, sample.gains, sample.reception, floors, weights, own)

    options = block_options(sample.reception, demand.packets, weights, own)
    return np.concatenate([options, nrt.options], axis=1)
