"""PriceTracker's tables: the worth of keeping a packet, and the chances of reception.

The tables are those of the bound for deadlines (docs/optimum.md, "Deadlines"). Here they are
indexed by what a real agent can know of a user's channel, which is called the user's state.
"""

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

from . import tracker_constants as tuned
from .tracking import Memory

_PLAIN_SLOTS = 2**14  # in the sample on which the tables are fitted
_MEASURED_SLOTS = 2**16  # the same, where there are many states to fill
_SEED = 0x91A2
_LEAST_VARIANCE = 1e-12  # keeps a constant channel from dividing by 0
# Added to the blocks received and to those lost, so a state never seen gets a chance of a half.
_PRIOR_BLOCKS = 0.01


class Planner(Stopping):
    """For a channel without memory and fresh reports, the bound's own tables are the right ones."""

    n_earlier = 0  # how many earlier reports of each user `observe` takes
    first_offsets_db = np.empty(0)  # the first guess at each user's offset, if it learns those

    @cached_property
    def sample(self) -> Sample:
        """The slots on which the tables are fitted."""
        return self.draw(self.sample_size(_PLAIN_SLOTS), seed=0)

    def observe(self, slots: Slots, memory: Memory) -> tuple[Sample, Memory]:
        """The slots with each user's state, and the memory updated by their reports and NACKs."""
        return self.sample_of(slots), memory


class MeasuredPlanner(Planner):
    """Each user's state is its report, and the trend that two earlier reports predict.

    Where no formula gives the chances of reception, they are counted for each state too.

    A user's offset is the number of dB by which its reports are too high, for a whole episode.
    `recent` is always a list of three arrays by slot and user: the present reports, those of one
    trend step ago, and those of two steps ago.
    """

    rounds = 2
    final_rounds = 6
    damping = Planning.damping

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        link = scenario.link_tables()
        report_period = link.report_period if link else 1
        self._trend_step = min(report_period, tuned.LONGEST_TREND_STEP)
        self.n_earlier = 2 * self._trend_step
        self.run_slots = run_length(scenario)
        self._inverse_means = 1 / scenario.mean_gains().clip(min=1e-300)

        # Each run also has the slots before it that give the first trend, and one slot after it.
        n_runs = self.sample_size(_MEASURED_SLOTS) // self.run_slots
        drawn_slots = self.n_earlier + self.run_slots + 1
        rng = np.random.default_rng(_SEED)
        reports, decodable = draw_reported_runs(scenario, rng, n_runs, drawn_slots)

        offsets_db = self._measure_offsets(reports, decodable).repeat(self.run_slots, axis=0)
        recent = [self._slots_ago(reports, self._trend_step * steps) for steps in range(3)]
        self._fit_states(_without_offsets(recent, offsets_db), decodable)
        sample = self._sample_with(slots_with(scenario, recent[0]), recent, offsets_db)
        self.sample = sample._replace(run_slots=self.run_slots)

    def _slots_ago(self, runs: Floats, n_slots: int) -> Floats:
        """By slot of the sample and user, the value of `n_slots` earlier in the same run.

        `runs` is by run, drawn slot and user.
        """
        first = self.n_earlier - n_slots
        return runs[:, first : first + self.run_slots].reshape(-1, self.scenario.n_users)

    def _measure_offsets(self, reports: Floats, decodable: Floats) -> Floats:
        """The offsets by run and user, from gains by run, slot and user.

        It also chooses the offsets to tabulate. The built-in link errs alike in every episode, so
        it has none to learn.
        """
        self._offset_grid_db = np.zeros(1)
        if "link" not in self.scenario.user_parts():
            n_runs, _, n_users = reports.shape
            return np.zeros((n_runs, n_users))

        is_measurable = (reports > 0) & (decodable > 0)
        ratios = np.divide(reports, decodable, np.ones(reports.shape), where=is_measurable)
        n_measurable = is_measurable.sum(axis=1).clip(min=1)
        offsets_db: Floats = 10 * np.log10(ratios).sum(axis=1) / n_measurable

        lowest = offsets_db.min()
        highest = offsets_db.max()
        n_steps = int((highest - lowest) / tuned.OFFSET_STEP_DB)
        n_offsets = min(n_steps + 2, tuned.MOST_OFFSETS)
        self._offset_grid_db = np.linspace(lowest, highest + tuned.OFFSET_STEP_DB, n_offsets)
        # NACKs soon raise an offset that is too low, while ACKs say little of one that is too high.
        self.first_offsets_db = offsets_db.min(axis=0)
        return offsets_db

    def _fit_states(self, recent: list[Floats], decodable: Floats) -> None:
        """Fit the trend, define the states, and count the receptions in each if that is needed.

        `recent` has no offsets left. `decodable` is by run, drawn slot and user.
        """
        n_rt = self.scenario.n_rt
        groups = price_groups(self.scenario)[:-1]
        decodable_now = self._slots_ago(decodable, 0)
        decodable_next = self._slots_ago(decodable, -1)
        coming = (self._amplitudes(decodable_now) + self._amplitudes(decodable_next)) / 2
        self._slopes, explained_share = self._fit_trend(recent, coming, groups)

        has_trend = explained_share > tuned.LEAST_EXPLAINED
        n_ranges = tuned.RANGES_WITH_TREND if has_trend else tuned.RANGES_WITHOUT_TREND
        reports = recent[0]
        trends = self._trend(recent)
        self._rt_states = States([reports[:, :n_rt], trends[:, :n_rt]], n_ranges, groups[:n_rt])
        self._start_tables(self._rt_states.owners)

        self._link_states = States([reports, trends], n_ranges, groups) if self.is_loose else None
        if self._link_states:
            self._counted_reception = self._count_receptions(
                self._link_states, reports, trends, decodable_now
            )

    def _amplitudes(self, gains: Floats) -> Floats:
        """The root of each gain over its user's mean gain."""
        amplitudes: Floats = np.sqrt(gains * self._inverse_means)
        return amplitudes

    def _fit_trend(
        self, recent: list[Floats], coming: Floats, groups: Integers
    ) -> tuple[Floats, float]:
        """Regress the `coming` amplitudes on the present one and on its last two changes.

        Returns:
            The slopes on the two changes, (2, users). And the largest share, in any group of
            users, that they explain of the variance that the present amplitude leaves.
        """
        now, before, earliest = map(self._amplitudes, recent)
        predictors = (now - before, before - earliest, now)
        slopes = np.zeros((2, len(groups)))
        explained_share = 0.0
        for group in np.unique(groups):
            members = groups == group
            target = coming[:, members].ravel()
            columns = [predictor[:, members].ravel() for predictor in predictors]
            terms = np.column_stack([*columns, np.ones(len(target))])
            coefficients, variance_with_trend = _regress(terms, target)
            _, variance_without = _regress(terms[:, 2:], target)
            explained_share = max(explained_share, 1 - variance_with_trend / variance_without)
            slopes[:, members] = coefficients[:2, None]
        return slopes, explained_share

    def _trend(self, recent: list[Floats]) -> Floats:
        """By slot and user, the predicted change of the amplitude, relative to the present one."""
        now, before, earliest = map(self._amplitudes, recent)
        change = self._slopes[0] * (now - before) + self._slopes[1] * (before - earliest)
        trend: Floats = change / (now + tuned.DEEP_FADE)
        return trend

    def _count_receptions(
        self, states: States, reports: Floats, trends: Floats, decodable: Floats
    ) -> Reception:
        """Count how often a block gets through, for each state, offset and back-off.

        The arrays are by slot and user, and the reports have no offset left. The result's tables
        have a row for each state and offset, and a column for each back-off.
        """
        state_of_block = states.of(reports, trends).ravel()
        n_states = len(states.owners)
        backoff_factors = self.link[0, : self.played_constants.n_backoffs]
        offset_factors = 10 ** (self._offset_grid_db / 10)

        n_received = []
        for factor in np.outer(offset_factors, backoff_factors).ravel():
            is_received = decodable >= reports * factor
            n_received.append(np.bincount(state_of_block, is_received.ravel(), n_states))
        n_blocks = np.bincount(state_of_block, minlength=n_states)[:, None]

        chances = (np.column_stack(n_received) + _PRIOR_BLOCKS) / (n_blocks + 2 * _PRIOR_BLOCKS)
        chances = chances.reshape(-1, len(backoff_factors))
        factors = np.tile(backoff_factors, (len(chances), 1))
        return Reception(state_of_block, factors, chances)

    def _sample_with(
        self, slots: Slots, recent: list[Floats], offsets_db: Floats | float
    ) -> Sample:
        """The slots with each user's state and chances of reception, given its offset."""
        corrected = _without_offsets(recent, offsets_db)
        reports = corrected[0]
        trends = self._trend(corrected)
        if self._link_states:
            link_states = self._link_states.of(reports, trends)
            offset_indices = self._offset_grid_db[:-1].searchsorted(offsets_db)
            rows = link_states * len(self._offset_grid_db) + offset_indices
            reception = self._counted_reception._replace(rows=rows)
        else:
            reception = self.sample_of(slots).reception
        n_rt = self.constants.n_rt
        rt_states = self._rt_states.of(reports[:, :n_rt], trends[:, :n_rt])
        return Sample(slots, slots.reports.copy(), reception, rt_states)

    def observe(self, slots: Slots, memory: Memory) -> tuple[Sample, Memory]:
        reports = slots.reports
        n_slots, n_users = reports.shape
        earlier = memory.reports.reshape(n_slots, self.n_earlier, n_users)
        if not memory.slots_played.all():
            # Nothing is known of the slots before an episode, so its first report stands for them.
            has_past = memory.slots_played[..., None] > 0
            earlier = np.where(has_past, earlier, reports[:, None])
        recent = [reports, earlier[:, self._trend_step - 1], earlier[:, -1]]

        if memory.offsets_db.size:
            memory = memory._replace(offsets_db=self._next_offsets_db(slots, memory))
            sample = self._sample_with(slots, recent, memory.offsets_db)
        else:
            sample = self._sample_with(slots, recent, 0.0)

        all_but_oldest = earlier[:, :-1].reshape(n_slots, -1)
        return sample, memory._replace(reports=np.concatenate([reports, all_but_oldest], axis=1))

    def _next_offsets_db(self, slots: Slots, memory: Memory) -> Floats:
        """Raise each user's offset by the NACKs beyond those expected, or lower it likewise."""
        loss_chances = np.maximum(memory.expected_losses, tuned.LEAST_EXPECTED_LOSS)
        expected_nacks = (slots.acks + slots.nacks) * loss_chances
        offsets_db = memory.offsets_db + tuned.OFFSET_STEP_DB * (slots.nacks - expected_nacks)
        return np.asarray(offsets_db.clip(self._offset_grid_db[0], self._offset_grid_db[-1]))


def _without_offsets(recent: list[Floats], offsets_db: Floats | float) -> list[Floats]:
    correction = 10 ** (-offsets_db / 10)
    return [reports * correction for reports in recent]


def _regress(terms: Floats, target: Floats) -> tuple[Floats, float]:
    """The least-squares coefficients of the columns of `terms`, and the variance that is left."""
    coefficients = np.asarray(np.linalg.lstsq(terms, target)[0], np.float64)
    residuals = target - terms @ coefficients
    return coefficients, float(np.var(residuals)) + _LEAST_VARIANCE


def planner_for(scenario: Scenario) -> Planner:
    """The plain planner, unless earlier reports say something that the present one does not."""
    can_wait = scenario.longest_deadline() > 1
    can_predict = can_wait and not is_memoryless(scenario.part("channel"))
    if has_loose_link(scenario) or can_predict:
        return MeasuredPlanner(scenario)
    return Planner(scenario)


def best_backoffs(planner: Planner, sample: Sample, prices: Floats, waiting: Flags) -> Integers:
    """By slot and user, the best back-off at the price of time at which the waiting packets fit.

    `prices` are (slots, users + 1), and `waiting` is by slot, RT user and age. A user's packets
    are one block, so they share a back-off.
    """
    constants = planner.constants
    link = planner.link
    n_slots, n_rt, longest_deadline = waiting.shape
    nrt = best_nrt_options(constants, link, sample.reports, sample.reception, prices)

    # It is known which packets wait, so each slot's user has a row of its own, with chances 0 or 1.
    keeping_shares = planner.shares[sample.states]
    is_in_time = keeping_shares < 1  # a share of 1 is beyond the deadline
    is_waiting = planner.by_age(waiting) & is_in_time
    packets = Waiting(
        rows=np.arange(n_slots * n_rt).reshape(n_slots, n_rt),
        shares=keeping_shares.reshape(-1, longest_deadline),
        chances=is_waiting.reshape(-1, longest_deadline).astype(np.float64),
    )

    # Time costs at least what the best NRT user would earn with it.
    least_time_prices = nrt.worths.max(axis=1, initial=0)
    demand = mean_demand(
        constants, link, sample.reports, sample.reception, least_time_prices, prices, packets
    )
    rt_options = block_options(sample.reception, demand.packets, prices, packets)
    return np.concatenate([rt_options, nrt.options], axis=1)
