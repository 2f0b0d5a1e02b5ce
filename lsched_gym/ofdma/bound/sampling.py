"""Draws the sample paths on which the throughput bound is computed.

A sample path is one draw of the channel and the packet arrivals over many slots. Paths are drawn in
batches called rounds. If the scenario replays recorded traces, the paths of a round start at points
spread evenly over each trace. The number and length of the paths are limited by a budget that is
counted in "entries": elements of a path's float32 array of capacities, which has the shape (slots,
power patterns, users, sub-bands). A power pattern says which cells send, and at what power.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...numerics import Floats
from ..scenario.fields import OFDMAScenario
from ..scenario.sample_paths import SamplePath, Sources, stretch_slots
from ..step.buffers import slots_to_live
from ..step.records import ARRIVAL_AGE, ARRIVAL_BITS, ARRIVAL_SLOT, ARRIVAL_USER, MAX_PATTERNS
from .relaxation import Arrivals, Path, Relaxation, margin_slots

# The usual length of a path. It excludes the margins: slots at both ends that are not measured.
_INNER_SLOTS = 2048
_FEWEST_INNER_SLOTS = 16
# Paths are shortened to about this many entries, if the deadlines allow it.
_USUAL_PATH_ENTRIES = 2**24
# A scenario whose paths need more entries than this has no bound.
MAX_PATH_ENTRIES = 10**8
# The budget for all paths of one estimate. Its unit is the work of processing one entry.
_WORK_BUDGET = 2.5e8
# Processing one packet takes about as long as processing this many entries.
_ENTRIES_PER_PACKET = 4
_MIN_PATHS_PER_ROUND = 16
# An arbitrary fixed seed, which makes the bound reproducible.
_SEED = 0xB0D


class Round(NamedTuple):
    """Paths whose starts are spread evenly over every trace, so that no stretch of it is missed."""

    # `purpose` says whether the paths are for fitting the prices (the bound's Lagrange multipliers)
    # or for measuring the bound. It seeds the paths together with `number`, so rounds that differ
    # in either are independent.
    purpose: int
    number: int
    n_paths: int

    def rng(self, path_number: int) -> Generator:
        """Return the random generator of one path."""
        return self._rng_of_stream(1 + path_number)  # `positions` uses stream 0

    def positions(self, path_number: int) -> Iterator[float]:
        """Yield one number per trace: where the path starts in it, as a fraction of its length.

        Each trace is cut into `n_paths` equal parts, and every path starts in a different part (a
        Latin hypercube sample).
        """
        rng = self._rng_of_stream(0)  # the same for all paths, so all draw the same permutations
        while True:
            part_of_path = rng.permutation(self.n_paths)
            yield (part_of_path[path_number] + rng.random()) / self.n_paths

    def _rng_of_stream(self, stream: int) -> Generator:
        return np.random.default_rng([_SEED, self.purpose, self.number, stream])


def _entries_per_slot(scenario: OFDMAScenario) -> int:
    n_sending_patterns = scenario.n_patterns - 1  # all but the one in which every cell is silent
    return scenario.n_users * scenario.n_subbands * n_sending_patterns


def path_slots(scenario: OFDMAScenario, n_runs: int = 1) -> int:
    """Return the number of slots in a path, including both margins.

    The inner slots span a whole number of periods of the TDD pattern. If the paths are recorded
    from `n_runs` parallel simulations of an agent, all their channel gains must fit in memory too.
    """
    entries_per_slot = _entries_per_slot(scenario)
    # A run's gains are shaped like the capacities without the axis of power patterns. Dividing by
    # the number of patterns therefore counts them, though only roughly.
    gains_per_slot = n_runs * entries_per_slot // scenario.n_patterns
    affordable_slots = _USUAL_PATH_ENTRIES // max(entries_per_slot, gains_per_slot)
    wanted_slots = min(_INNER_SLOTS, affordable_slots)
    both_margins = 2 * margin_slots(scenario)
    # At least half of a path is measured, even if that exceeds the usual size.
    inner_slots = max(wanted_slots, both_margins, _FEWEST_INNER_SLOTS)
    whole_periods = math.ceil(inner_slots / len(scenario.tdd))
    return whole_periods * len(scenario.tdd) + both_margins


def why_too_large(scenario: OFDMAScenario) -> str | None:
    """Return the reason why the bound cannot be computed, or None if it can."""
    if scenario.n_patterns > MAX_PATTERNS:
        return (
            "The scenario has no bound. The bound tries every pattern of sending cells and their "
            f"powers, up to {MAX_PATTERNS}, and these {scenario.n_cells} cells have "
            f"{scenario.n_patterns:,}."
        )
    n_slots = path_slots(scenario)
    n_entries = n_slots * _entries_per_slot(scenario)
    if n_entries > MAX_PATH_ENTRIES:
        return (
            f"The scenario is too large for a bound. It needs paths of {n_slots:,} slots, and "
            f"slots × users × n_subbands × patterns of sending cells is {n_entries:,}; the limit "
            f"is {MAX_PATH_ENTRIES:,}. Lower deadline_ms or one of those."
        )
    return None


class Sampler:
    """Draws a scenario's sample paths, and computes how many fit in the work budget."""

    def __init__(self, scenario: OFDMAScenario) -> None:
        self.scenario = scenario
        self.sources = Sources(scenario)  # the channel and the traffic
        relaxation = Relaxation(scenario)  # the constants that all paths share
        self.relaxation = relaxation
        self.n_slots = path_slots(scenario)
        self.path_entries = self.n_slots * _entries_per_slot(scenario)
        packets_per_slot, _ = scenario.traffic_rates()
        n_packets = self.n_slots * packets_per_slot.sum()
        path_work = self.path_entries + _ENTRIES_PER_PACKET * n_packets
        self.most_paths = max(int(_WORK_BUDGET / path_work), _MIN_PATHS_PER_ROUND)

        inner_slots = self.n_slots - 2 * relaxation.margin
        n_paths_to_cover_traces = math.ceil(self.sources.recorded_slots() / inner_slots)
        self.has_traces = n_paths_to_cover_traces > 0
        self.paths_per_round = min(
            max(n_paths_to_cover_traces, _MIN_PATHS_PER_ROUND), self.most_paths
        )

    def path(self, round_: Round, number: int, first_prices: Floats) -> Path:
        """Draw path `number` of a round, as a new episode from a random slot of the TDD pattern.

        `first_prices` holds each RT (real-time) user's initial price per bit, for the price search.
        """
        relaxation = self.relaxation
        rng = round_.rng(number)
        episode = SamplePath(self.sources, rng)
        episode.start_traces_at(round_.positions(number))
        slot_numbers = rng.integers(relaxation.period) + np.arange(self.n_slots)

        n_users = self.scenario.n_users
        n_sending_patterns = len(relaxation.sends)  # `sends` is (patterns, cells)
        capacities = np.empty(
            (self.n_slots, n_sending_patterns, n_users, self.scenario.n_subbands), np.float32
        )
        # `Arrivals` describes the arriving packets in several (slots, users) tables, such as their
        # number and their bits. Stacking the tables lets one index slice them all.
        n_tables = len(Arrivals._fields)
        arrival_tables = np.zeros((n_tables, self.n_slots, n_users))
        # The path is drawn in stretches of consecutive slots.
        slots_per_stretch = stretch_slots(self.scenario)
        for first in range(0, self.n_slots, slots_per_stretch):
            slots = slice(first, first + slots_per_stretch)
            stretch_slot_numbers = slot_numbers[slots]
            stretch = episode.draw(len(stretch_slot_numbers))
            capacities[slots] = relaxation.capacities(
                stretch.snrs, stretch.fades, stretch_slot_numbers
            )
            stretch_arrivals = Arrivals(*arrival_tables[:, slots])  # views, filled in place
            self._add_packets(stretch.packets, stretch_arrivals)
        rt_tables = np.ascontiguousarray(arrival_tables[..., self.scenario.is_rt()])
        arrivals = Arrivals(*rt_tables)
        return Path(relaxation, capacities, arrivals, first_prices)

    def _add_packets(self, packets: Floats, arrivals: Arrivals) -> None:
        """Summarise `packets`, a table with one row per packet, in `arrivals`.

        For each (slot, user), `arrivals` holds the number of packets, their total bits, the largest
        packet's bits, and in `lives` the most slots that a packet has left until its deadline.
        """
        users = packets[:, ARRIVAL_USER].astype(np.int64)
        slots = packets[:, ARRIVAL_SLOT].astype(np.int64)
        slots_and_users = (slots, users)
        bits = packets[:, ARRIVAL_BITS]
        lifetimes = slots_to_live(self.scenario.deadline_slots()[users], packets[:, ARRIVAL_AGE])
        np.add.at(arrivals.packets, slots_and_users, 1)
        np.add.at(arrivals.bits, slots_and_users, bits)
        np.maximum.at(arrivals.largest, slots_and_users, bits)
        np.maximum.at(arrivals.lives, slots_and_users, lifetimes)
