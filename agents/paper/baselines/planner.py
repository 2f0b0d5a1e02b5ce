"""PriceTracker's tables: the worth of keeping a packet, and the chances of reception."""

from functools import cached_property

import numpy as np

from lsched_gym.channels.laws import is_memoryless
from lsched_gym.numerics import Flags, Floats, Integers
from lsched_gym.paper.bound.planning import Planning, States
from lsched_gym.paper.bound.relaxation import Sample, has_loose_link, price_groups
from lsched_gym.paper.bound.sampling import draw_reported_runs, run_length, slots_with
from lsched_gym.paper.bound.stopping import Stopping
from lsched_gym.paper.scenario.fields import Scenario
from lsched_gym.paper.step.records import Slots
from lsched_gym.paper.step.search.mean_demand import Waiting, block_options, mean_demand
from lsched_gym.paper.step.search.options import Reception, best_nrt_options

from . import tracker_constants as constants
from .tracking import Memory

_SLOTS = 2**16


class Planner(Stopping):
    """For a channel without memory and fresh reports, the bound's own tables are the right ones."""

    n_earlier = 0  # how many earlier reports of each user `observe` takes
    first_offsets_db = np.empty(0)  # each user's, if it learns those

    @cached_property
    def sample(self) -> Sample:
        return self.draw(self.sample_size(2**14), seed=0)

    def observe(self, slots: Slots, memory: Memory) -> tuple[Sample, Memory]:
        """The slots with their states, and the memory with what they taught."""
        return self.sample_of(slots), memory


class MeasuredPlanner(Planner):
    """Each user's state is its report, and the trend that two earlier reports predict.

    Where no formula gives the chances of reception, they are counted for each state too.
    """

    rounds, final_rounds, damping = 2, 6, Planning.damping

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        link, n_rt = scenario.link_tables(), scenario.n_rt
        self._step = min(link.report_period if link else 1, constants.LONGEST_TREND_STEP)
        self.n_earlier, self.run_slots = 2 * self._step, run_length(scenario)
        self._scales = 1 / scenario.mean_gains().clip(min=1e-300)
        n_runs, rng = self.sample_size(_SLOTS) // self.run_slots, np.random.default_rng(0x91A2)
        reports, decodable = draw_reported_runs(
            scenario, rng, n_runs, self.n_earlier + self.run_slots + 1
        )

        offsets_db = self._measure_offsets(reports, decodable).repeat(self.run_slots, axis=0)

        def shifted(values: Floats, ago: int) -> Floats:
            first = self.n_earlier - ago
            return values[:, first : first + self.run_slots].reshape(-1, len(self._scales))

        raw = [shifted(reports, self._step * steps) for steps in range(3)]
        recent = [each * 10 ** (-offsets_db / 10) for each in raw]
        truth, groups = shifted(decodable, 0), price_groups(scenario)[:-1]
        coming = (self._amplitudes(truth) + self._amplitudes(shifted(decodable, -1))) / 2
        self._slopes, explained = self._fit_trend(recent, coming, groups)
        has_trend = explained > constants.LEAST_EXPLAINED
        sizes = constants.RANGES_WITH_TREND if has_trend else constants.RANGES_WITHOUT_TREND
        figures = [recent[0], self._trend(recent)]
        self._rt_states = States([each[:, :n_rt] for each in figures], sizes, groups[:n_rt])
        self._start_tables(self._rt_states.owners)
        self._link_states = States(figures, sizes, groups) if self.is_loose else None
        if self._link_states:
            self._counted = self._count_receptions(self._link_states, figures, truth)
        sample = self._sample_with(slots_with(scenario, raw[0]), raw, offsets_db)
        self.sample = sample._replace(run_slots=self.run_slots)

    def _measure_offsets(self, reports: Floats, decodable: Floats) -> Floats:
        """By run and user, by how many dB the reports are too high. Sets the offsets to tabulate.

        The built-in link errs alike in every episode, so it has none to learn.
        """
        self._levels_db = np.zeros(1)
        if "link" not in self.scenario.own_parts():
            return np.zeros((len(reports), reports.shape[2]))
        is_known = (reports > 0) & (decodable > 0)
        errors = np.log10(np.divide(reports, decodable, np.ones(reports.shape), where=is_known))
        offsets_db: Floats = 10 * errors.sum(axis=1) / is_known.sum(axis=1).clip(min=1)
        step, low, high = constants.OFFSET_STEP_DB, offsets_db.min(), offsets_db.max()
        count = min(int((high - low) / step) + 2, constants.MOST_OFFSETS)
        self._levels_db = np.linspace(low, high + step, count)
        # NACKs soon raise an offset that is too low, while ACKs say little of one that is too high.
        self.first_offsets_db = offsets_db.min(axis=0)
        return offsets_db

    def _amplitudes(self, reports: Floats) -> Floats:
        amplitudes: Floats = np.sqrt(reports * self._scales)
        return amplitudes

    def _fit_trend(
        self, recent: list[Floats], coming: Floats, groups: Integers
    ) -> tuple[Floats, float]:
        """Each user's slopes on its last two changes, and the most that they explain for any."""
        now, before, earliest = map(self._amplitudes, recent)
        slopes, explained = np.zeros((2, len(groups))), 0.0
        for group in np.unique(groups):
            own = groups == group
            columns = [each[:, own].ravel() for each in (now - before, before - earliest, now)]
            target = coming[:, own].ravel()
            terms = np.column_stack([*columns, np.ones(len(target))])
            full, plain = (np.linalg.lstsq(each, target)[0] for each in (terms, terms[:, 2:]))
            unknown = np.var(target - terms[:, 2:] @ plain) + 1e-12
            explained = max(explained, 1 - (np.var(target - terms @ full) + 1e-12) / unknown)
            slopes[:, own] = full[:2, None]
        return slopes, explained

    def _trend(self, recent: list[Floats]) -> Floats:
        now, before, earliest = map(self._amplitudes, recent)
        change = self._slopes[0] * (now - before) + self._slopes[1] * (before - earliest)
        trend: Floats = change / (now + constants.DEEP_FADE)
        return trend

    def _count_receptions(self, states: States, figures: list[Floats], truth: Floats) -> Reception:
        """The tables have a row for each state and offset. The figures have no offset left."""
        rows, n_rows = states.of(*figures).ravel(), len(states.owners)
        factors = self.link[0, : self.played_cell.n_backoffs]
        received = [
            np.bincount(rows, (truth >= figures[0] * factor).ravel(), n_rows)
            for factor in np.outer(10 ** (self._levels_db / 10), factors).ravel()
        ]
        # A state that was never seen gets a chance of a half.
        counts = np.bincount(rows, None, n_rows)[:, None] + 0.02
        chances = ((np.column_stack(received) + 0.01) / counts).reshape(-1, len(factors))
        return Reception(rows, np.tile(factors, (len(chances), 1)), chances)

    def _sample_with(self, slots: Slots, raw: list[Floats], offsets_db: Floats | float) -> Sample:
        recent = [each * 10 ** (-offsets_db / 10) for each in raw]
        figures, n_rt = (recent[0], self._trend(recent)), self.cell.n_rt
        if self._link_states:
            levels = self._levels_db[:-1].searchsorted(offsets_db)
            rows = self._link_states.of(*figures) * len(self._levels_db) + levels
            reception = self._counted._replace(rows=rows)
        else:
            reception = self.sample_of(slots).reception
        states = self._rt_states.of(*(each[:, :n_rt] for each in figures))
        return Sample(slots, slots.reports.copy(), reception, states)

    def observe(self, slots: Slots, memory: Memory) -> tuple[Sample, Memory]:
        reports, offsets_db = slots.reports, memory.offsets_db
        earlier = memory.reports.reshape(len(reports), self.n_earlier, len(self._scales))
        if not memory.slots_played.all():  # nothing is known of the slots before an episode
            earlier = np.where(memory.slots_played[..., None] > 0, earlier, reports[:, None])
        if offsets_db.size:
            expected = np.maximum(memory.expected_losses, constants.LEAST_EXPECTED_LOSS)
            surprise = slots.nacks - (slots.acks + slots.nacks) * expected
            offsets_db = (offsets_db + constants.OFFSET_STEP_DB * surprise).clip(
                *self._levels_db[[0, -1]]
            )
        raw = [reports, earlier[:, self._step - 1], earlier[:, -1]]
        sample = self._sample_with(slots, raw, offsets_db if offsets_db.size else 0.0)
        later = np.concatenate([reports, earlier[:, :-1].reshape(len(reports), -1)], axis=1)
        return sample, memory._replace(reports=later, offsets_db=offsets_db)


def planner_for(scenario: Scenario) -> Planner:
    has_memory = scenario.longest_deadline() > 1 and not is_memoryless(scenario.part("channel"))
    kind = MeasuredPlanner if has_loose_link(scenario) or has_memory else Planner
    return kind(scenario)


def best_backoffs(planner: Planner, sample: Sample, weights: Floats, waiting: Flags) -> Integers:
    """Each user's back-off, at the price of time at which the packets that wait fit the slot.

    `waiting` is by slot, RT user and age. A user's packets are one block, so they share a back-off.
    """
    cell, link, (n_slots, n_rt, longest) = planner.cell, planner.link, waiting.shape
    nrt = best_nrt_options(cell, link, sample.reports, sample.reception, weights)
    shares = planner.shares[sample.states]
    counts = planner.by_age(waiting) & (shares < 1)  # a share of 1 is beyond the deadline
    tables = shares.reshape(-1, longest), counts.reshape(-1, longest).astype(np.float64)
    own = Waiting(np.arange(n_slots * n_rt).reshape(n_slots, n_rt), *tables)
    floors = nrt.worths.max(axis=1, initial=0)
    demand = mean_demand(cell, link, sample.reports, sample.reception, floors, weights, own)

    options = block_options(sample.reception, demand.packets, weights, own)
    return np.concatenate([options, nrt.options], axis=1)
