"""The sample paths on which a bound is found, in rounds that each cover every trace."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...errors import InputError
from ...numerics import Floats
from ..scenario.fields import OFDMAScenario
from ..scenario.sample_paths import SamplePath, Sources, stretch_slots
from ..step.buffers import slots_to_live
from ..step.records import ARRIVAL_AGE, ARRIVAL_BITS, ARRIVAL_SLOT, ARRIVAL_USER
from .relaxation import Arrivals, Path, Relaxation

_INNER_SLOTS = 2048
_FEWEST_INNER_SLOTS = 16
# Entries are those of a path's capacities, which take four bytes each.
_USUAL_PATH_ENTRIES = 2**24
MAX_PATH_ENTRIES = 10**8
_WORK = 2.5e8  # the entries of all paths of an estimate
_ENTRIES_FOR_A_PACKET = 4  # that take as long
_PATHS_IN_A_ROUND = 16
_SEED = 0xB0D


class Round(NamedTuple):
    """Paths whose starts are spread evenly over every trace, so that no stretch of it is missed."""

    purpose: int  # rounds of another purpose or number are independent
    number: int
    n_paths: int

    def rng(self, path_number: int) -> Generator:
        return np.random.default_rng([_SEED, self.purpose, self.number, 1 + path_number])

    def positions(self, path_number: int) -> Iterator[float]:
        """Where a path starts in each trace, as a share of its length: a Latin hypercube."""
        rng = np.random.default_rng([_SEED, self.purpose, self.number, 0])
        while True:
            place = rng.permutation(self.n_paths)[path_number]
            yield (place + rng.random()) / self.n_paths


def path_slots(relaxation: Relaxation, n_runs: int = 1) -> int:
    """The length of a path, with its margins. The gains of `n_runs` are held at once."""
    gains_of_runs = n_runs * relaxation.entries // 2**relaxation.n_cells
    affordable = _USUAL_PATH_ENTRIES // max(relaxation.entries, gains_of_runs)
    inner = max(min(_INNER_SLOTS, affordable), 2 * relaxation.margin, _FEWEST_INNER_SLOTS)
    whole_periods = math.ceil(inner / relaxation.period)
    return whole_periods * relaxation.period + 2 * relaxation.margin


class Sampler:
    """Draws a scenario's paths, and knows how many of them the limit of work allows."""

    def __init__(self, scenario: OFDMAScenario) -> None:
        self.scenario = scenario
        self.sources = Sources(scenario)
        relaxation = Relaxation(scenario)
        self.relaxation = relaxation
        self.n_slots = path_slots(relaxation)
        self.path_entries = self.n_slots * relaxation.entries
        if self.path_entries > MAX_PATH_ENTRIES:
            raise InputError(
                f"the scenario is too large for a bound. It needs paths of {self.n_slots:,} slots, "
                "and slots × users × n_subbands × (2^n_cells − 1) is "
                f"{self.path_entries:,}; the limit is {MAX_PATH_ENTRIES:,}. Lower deadline_ms or "
                "one of those, or evaluate with bound=False (--no-bound)."
            )
        n_packets = self.n_slots * scenario.traffic_rates()[0].sum()
        path_work = self.path_entries + _ENTRIES_FOR_A_PACKET * n_packets
        self.most_paths = max(int(_WORK / path_work), _PATHS_IN_A_ROUND)

        inner_slots = self.n_slots - 2 * relaxation.margin
        covering = math.ceil(self.sources.recorded_slots() / inner_slots)
        self.has_traces = covering > 0
        self.paths_in_a_round = min(max(covering, _PATHS_IN_A_ROUND), self.most_paths)

    def path(self, of_round: Round, number: int, first_prices: Floats) -> Path:
        """The start of an episode of its own, from a random place in `tdd`."""
        relaxation = self.relaxation
        rng = of_round.rng(number)
        episode = SamplePath(self.sources, rng)
        episode.start_traces_at(of_round.positions(number))
        clock = rng.integers(relaxation.period) + np.arange(self.n_slots)

        n_users = self.scenario.n_users
        n_sets = 2**relaxation.n_cells - 1
        capacities = np.empty((self.n_slots, n_sets, n_users, self.scenario.n_subbands), np.float32)
        tables = np.zeros((len(Arrivals._fields), self.n_slots, n_users))
        n_at_once = stretch_slots(self.scenario)
        for first in range(0, self.n_slots, n_at_once):
            slots = slice(first, first + n_at_once)
            stretch = episode.draw(len(clock[slots]))
            capacities[slots] = relaxation.capacities(stretch.snrs, clock[slots])
            self._add_packets(stretch.packets, Arrivals(*tables[:, slots]))
        arrivals = Arrivals(*np.ascontiguousarray(tables[..., self.scenario.is_rt()]))
        return Path(relaxation, capacities, arrivals, first_prices)

    def _add_packets(self, packets: Floats, arrivals: Arrivals) -> None:
        """Count the packets into `arrivals`, by their slots and users."""
        users = packets[:, ARRIVAL_USER].astype(np.int64)
        places = packets[:, ARRIVAL_SLOT].astype(np.int64), users
        bits = packets[:, ARRIVAL_BITS]
        lives = slots_to_live(self.scenario.deadline_slots()[users], packets[:, ARRIVAL_AGE])
        np.add.at(arrivals.packets, places, 1)
        np.add.at(arrivals.bits, places, bits)
        np.maximum.at(arrivals.largest, places, bits)
        np.maximum.at(arrivals.lives, places, lives)
