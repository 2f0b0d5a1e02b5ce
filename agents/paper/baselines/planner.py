"""The look-up tables with which the PriceTracker scheduler plans ahead.

The scheduler sees only a *report* of each user's channel gain. It sends a *block* of packets at the
rate for that report less a margin, the *back-off*. The block is received if that rate is not too
high for the *decodable gain*, which is hidden.

A user's *state* is a bin of what the scheduler knows about its channel. For each state:

- `shares` gives the value of keeping a real-time (RT) packet for a later slot, as a fraction of the
  packet's price (the Lagrange multiplier of its user's delivery target).
- A `Reception` gives the probability that a block is received, for each back-off.

Both tables are fitted as in the throughput bound for deadlines (docs/5-background/bounds.md,
"Deadlines"). NRT users are non-real-time.
"""

from functools import cached_property

import numpy as np

from lsched_gym.channels.laws import is_memoryless
from lsched_gym.numerics import Flags, Floats, Integers
from lsched_gym.paper.bound.planning import Planning, States
from lsched_gym.paper.bound.relaxation import Sample, has_late_or_custom_link, price_groups
from lsched_gym.paper.bound.sampling import draw_reported_runs, run_length, slots_with
from lsched_gym.paper.bound.stopping import Stopping
from lsched_gym.paper.scenario.fields import Scenario
from lsched_gym.paper.step.records import SlotState
from lsched_gym.paper.step.search.mean_demand import Waiting, block_options, mean_demand
from lsched_gym.paper.step.search.options import Reception, best_nrt_options

from . import tracker_constants as tuned
from .tracking import Memory

_PLAIN_SLOTS = 2**14  # the size of the sample on which `Planner` fits its tables
_MEASURED_SLOTS = 2**16  # the size of `MeasuredPlanner`'s sample, which has many more states
_SEED = 0x91A2
_LEAST_VARIANCE = 1e-12  # keeps a constant channel from dividing by 0
# A pseudo-count added to both the received and the lost blocks, so that a state that was never seen
# gets a probability of 1/2.
_PRIOR_BLOCKS = 0.01


class Planner(Stopping):
    """The planner for a memoryless channel without report delay, using the bound's own tables.

    The base class `Stopping` computes that bound, by treating each packet as an optimal stopping
    problem. From it come the methods that draw samples and fit `shares`, and these attributes:

    Attributes:
        scenario: The scenario to plan for.
        constants: The scenario's numbers (user counts, array sizes, slot length) in the form that
            compiled functions take. They describe the simplified slots on which the tables are
            fitted. Those slots store no link feedback, so `n_backoffs` is 0 here.
        played_constants: The full constants, which describe the environment's slots.
        link: The link model's parameters, as an array.
    """

    n_earlier = 0  # how many earlier reports of each user `observe` takes
    first_offsets_db = np.empty(0)  # each user's initial report bias; empty if it is not learned

    @cached_property
    def sample(self) -> Sample:
        """The slots on which the tables are fitted."""
        return self.draw(self.sample_size(_PLAIN_SLOTS), seed=0)

    def observe(self, slots: SlotState, memory: Memory) -> tuple[Sample, Memory]:
        """Return the slots with each user's state added, and the agent's updated memory.

        `slots` holds the current slot of each environment in a batch. This planner needs no
        history, so it returns the memory unchanged.
        """
        return self.sample_of(slots), memory


class MeasuredPlanner(Planner):
    """A planner whose states combine a user's report with the trend of two earlier reports.

    If no formula gives the probabilities of reception (with delayed reports or a custom link), they
    are estimated for each state by simulation.

    The tables are fitted on simulated *runs* of consecutive slots.

    A custom link's reports may be biased, say 2 dB too high for a whole episode. That bias is the
    user's *offset*, which the planner learns from ACKs and NACKs.

    The trend is computed from `recent`, a list of three arrays (slots, users): the reports of now,
    of `_trend_step` slots ago, and of twice as long ago.
    """

    rounds = 2  # the most rounds of table fitting at each step of the search for prices
    final_rounds = 6  # the most rounds of table fitting at the final prices
    damping = Planning.damping  # keeps those rounds from oscillating on a slow channel

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        link = scenario.link_tables()
        report_period = link.report_period if link else 1
        self._trend_step = min(report_period, tuned.LONGEST_TREND_STEP)  # in slots
        self.n_earlier = 2 * self._trend_step
        self.run_slots = run_length(scenario)
        self._inverse_means = 1 / scenario.mean_gains().clip(min=1e-300)  # avoids dividing by 0

        # Each run needs extra slots before it, for the first trend, and one after it, for the last
        # prediction target.
        n_runs = self.sample_size(_MEASURED_SLOTS) // self.run_slots
        drawn_slots = self.n_earlier + self.run_slots + 1
        rng = np.random.default_rng(_SEED)
        reports, decodable = draw_reported_runs(scenario, rng, n_runs, drawn_slots)

        run_offsets_db = self._measure_offsets(reports, decodable)
        offsets_db = run_offsets_db.repeat(self.run_slots, axis=0)  # (sample slots, users)
        lags = (0, self._trend_step, 2 * self._trend_step)
        recent = [self._slots_ago(reports, lag) for lag in lags]
        self._fit_states(_without_offsets(recent, offsets_db), decodable)
        current_reports = recent[0]
        slots = slots_with(scenario, current_reports)
        sample = self._sample_with(slots, recent, offsets_db)
        self.sample = sample._replace(run_slots=self.run_slots)

    def _slots_ago(self, runs: Floats, n_slots: int) -> Floats:
        """Return, for each slot of the sample, the value from `n_slots` earlier in the same run.

        `runs` has the shape (runs, drawn slots, users), and the result (sample slots, users). An
        `n_slots` of −1 gives the next slot's value.
        """
        first = self.n_earlier - n_slots
        return runs[:, first : first + self.run_slots].reshape(-1, self.scenario.n_users)

    def _measure_offsets(self, reports: Floats, decodable: Floats) -> Floats:
        """Return the offsets, (runs, users), from gains of the shape (runs, slots, users).

        It also sets the grid of offsets for the tables. The built-in link has the same error
        distribution in every episode, so its offsets are 0.
        """
        self._offset_grid_db = np.zeros(1)
        has_custom_link = "link" in self.scenario.custom_parts()
        if not has_custom_link:
            n_runs, _, n_users = reports.shape
            return np.zeros((n_runs, n_users))

        is_measurable = (reports > 0) & (decodable > 0)
        ratios = np.divide(reports, decodable, out=np.ones(reports.shape), where=is_measurable)
        n_measurable = is_measurable.sum(axis=1).clip(min=1)
        offsets_db: Floats = 10 * np.log10(ratios).sum(axis=1) / n_measurable

        self._offset_grid_db = _offset_grid(offsets_db.min(), offsets_db.max())
        # Start from the lowest offset. NACKs quickly correct an estimate that is too low, whereas
        # ACKs correct one that is too high only slowly.
        self.first_offsets_db = offsets_db.min(axis=0)
        return offsets_db

    def _fit_states(self, recent: list[Floats], decodable: Floats) -> None:
        """Fit the trend, define the states, and count the receptions in each if that is needed.

        The offsets must already be removed from `recent`. `decodable` is (runs, slots, users).
        """
        n_rt = self.scenario.n_rt
        # Statistically identical users share a group index. The last index belongs to the price of
        # power and not to a user, so it is dropped.
        groups = price_groups(self.scenario)[:-1]
        decodable_now = self._slots_ago(decodable, 0)
        decodable_next = self._slots_ago(decodable, -1)
        # The trend predicts the mean decodable amplitude over this slot and the next.
        future_amplitudes = (self._amplitudes(decodable_now) + self._amplitudes(decodable_next)) / 2
        self._slopes, explained_share = self._fit_trend(recent, future_amplitudes, groups)

        has_trend = explained_share > tuned.LEAST_EXPLAINED
        # A pair: the number of bins for the report, and the number for the trend.
        n_bins = tuned.BINS_WITH_TREND if has_trend else tuned.BINS_WITHOUT_TREND
        reports = recent[0]
        trends = self._trend(recent)
        self._rt_states = States([reports[:, :n_rt], trends[:, :n_rt]], n_bins, groups[:n_rt])
        # Initialise `shares` with a row per state. `owners` gives each state's user.
        self._start_tables(self._rt_states.owners)

        self._link_states: States | None = None
        # With a late or custom link, no formula gives the probabilities of reception.
        if has_late_or_custom_link(self.scenario):
            self._link_states = States([reports, trends], n_bins, groups)
            self._counted_reception = self._count_receptions(
                self._link_states, reports, trends, decodable_now
            )

    def _amplitudes(self, gains: Floats) -> Floats:
        """Return the normalised amplitudes, √(gain / the user's mean gain)."""
        amplitudes: Floats = np.sqrt(gains * self._inverse_means)
        return amplitudes

    def _fit_trend(
        self, recent: list[Floats], future_amplitudes: Floats, groups: Integers
    ) -> tuple[Floats, float]:
        """Regress `future_amplitudes` on the current amplitude and its last two changes.

        Returns:
            The coefficients of the two changes, (2, users), and the fraction by which the changes
            reduce the residual variance, in the group of users where that fraction is largest.
        """
        now, before, earliest = map(self._amplitudes, recent)
        predictors = (now - before, before - earliest, now)
        slopes = np.zeros((2, len(groups)))
        explained_share = 0.0
        for group in np.unique(groups):
            members = groups == group
            target = future_amplitudes[:, members].ravel()
            columns = [predictor[:, members].ravel() for predictor in predictors]
            terms = np.column_stack([*columns, np.ones(len(target))])
            coefficients, variance_with_trend = _regress(terms, target)
            terms_without_trend = terms[:, 2:]  # only the current amplitude and the constant
            _, variance_without_trend = _regress(terms_without_trend, target)
            explained_share = max(explained_share, 1 - variance_with_trend / variance_without_trend)
            slopes[:, members] = coefficients[:2, None]
        return slopes, explained_share

    def _trend(self, recent: list[Floats]) -> Floats:
        """Return the predicted relative change of each amplitude, as (slots, users)."""
        now, before, earliest = map(self._amplitudes, recent)
        change = self._slopes[0] * (now - before) + self._slopes[1] * (before - earliest)
        # The small constant `DEEP_FADE` keeps the ratio bounded when the amplitude is near 0.
        trend: Floats = change / (now + tuned.DEEP_FADE)
        return trend

    def _count_receptions(
        self, states: States, reports: Floats, trends: Floats, decodable: Floats
    ) -> Reception:
        """Count how often a block gets through, for each state, offset and back-off.

        The arrays are (slots, users), with the offsets removed from the reports. The result's
        tables have a row for each state and offset, and a column for each back-off. Its `rows`
        field, which says which row applies to each slot and user, is set later by `_sample_with`.
        """
        state_of_block = states.of(reports, trends).ravel()
        n_states = len(states.owners)
        # Row 0 of the link's array holds the back-offs as linear factors, padded with zeros.
        backoff_factors = self.link[0, : self.played_constants.n_backoffs]
        offset_factors = 10 ** (self._offset_grid_db / 10)

        n_received = []  # an array (states,) for each pair of an offset and a back-off
        for factor in np.outer(offset_factors, backoff_factors).ravel():
            is_received = decodable >= reports * factor
            n_received.append(
                np.bincount(state_of_block, weights=is_received.ravel(), minlength=n_states)
            )
        n_blocks = np.bincount(state_of_block, minlength=n_states)[:, None]

        chances = (np.column_stack(n_received) + _PRIOR_BLOCKS) / (n_blocks + 2 * _PRIOR_BLOCKS)
        chances = chances.reshape(-1, len(backoff_factors))  # (states × offsets, back-offs)
        factors = np.tile(backoff_factors, (len(chances), 1))
        no_rows = np.empty((0, self.scenario.n_users), np.int64)
        return Reception(rows=no_rows, factors=factors, chances=chances)

    def _sample_with(
        self, slots: SlotState, recent: list[Floats], offsets_db: Floats | float
    ) -> Sample:
        """The slots with each user's state and chances of reception, given its offset."""
        corrected = _without_offsets(recent, offsets_db)
        corrected_reports = corrected[0]
        trends = self._trend(corrected)
        if self._link_states:
            link_states = self._link_states.of(corrected_reports, trends)
            n_offsets = len(self._offset_grid_db)
            # Round each offset up to the next point of the grid, or down to the last point.
            next_points = self._offset_grid_db.searchsorted(offsets_db)
            offset_indices = np.minimum(next_points, n_offsets - 1)
            rows = link_states * n_offsets + offset_indices
            reception = self._counted_reception._replace(rows=rows)
        else:
            reception = self.sample_of(slots).reception
        n_rt = self.constants.n_rt
        rt_states = self._rt_states.of(corrected_reports[:, :n_rt], trends[:, :n_rt])
        return Sample(slots, reports=slots.reports.copy(), reception=reception, states=rt_states)

    def observe(self, slots: SlotState, memory: Memory) -> tuple[Sample, Memory]:
        """Return the slots with each user's state, and the memory with these reports added."""
        reports = slots.reports
        n_envs, n_users = reports.shape  # the current slot of each environment
        # The memory keeps each environment's earlier reports in one flat row, newest first.
        earlier = memory.reports.reshape(n_envs, self.n_earlier, n_users)
        if not memory.slots_played.all():
            # At the start of an episode there are no earlier reports, so repeat the current one.
            has_past = memory.slots_played[..., None] > 0  # (environments, 1, 1)
            earlier = np.where(has_past, earlier, reports[:, None])
        # `earlier[:, k - 1]` holds the reports of k slots ago.
        one_step_ago = earlier[:, self._trend_step - 1]
        two_steps_ago = earlier[:, 2 * self._trend_step - 1]
        recent = [reports, one_step_ago, two_steps_ago]

        learns_offsets = memory.offsets_db.size > 0
        if learns_offsets:
            memory = memory._replace(offsets_db=self._next_offsets_db(slots, memory))
            sample = self._sample_with(slots, recent, memory.offsets_db)
        else:
            sample = self._sample_with(slots, recent, 0.0)

        all_but_oldest = earlier[:, :-1].reshape(n_envs, -1)
        return sample, memory._replace(reports=np.concatenate([reports, all_but_oldest], axis=1))

    def _next_offsets_db(self, slots: SlotState, memory: Memory) -> Floats:
        """Raise each offset after more NACKs than expected, and lower it after fewer."""
        # The predicted loss probabilities have a floor, because at 0 an offset could never fall.
        loss_chances = np.maximum(memory.loss_chances, tuned.LEAST_EXPECTED_LOSS)
        expected_nacks = (slots.acks + slots.nacks) * loss_chances
        offsets_db = memory.offsets_db + tuned.OFFSET_STEP_DB * (slots.nacks - expected_nacks)
        return np.asarray(offsets_db.clip(self._offset_grid_db[0], self._offset_grid_db[-1]))


def _offset_grid(lowest_db: float, highest_db: float) -> Floats:
    """Return evenly spaced offsets, from the lowest to one step beyond the highest.

    They are about a step apart, or further if that would take more than `MOST_OFFSETS` points.
    """
    step_db = tuned.OFFSET_STEP_DB
    n_intervals = int((highest_db - lowest_db) / step_db) + 1  # including the step beyond
    n_points = min(n_intervals + 1, tuned.MOST_OFFSETS)
    return np.linspace(lowest_db, highest_db + step_db, n_points)


def _without_offsets(recent: list[Floats], offsets_db: Floats | float) -> list[Floats]:
    """Return the reports with each user's bias removed."""
    correction = 10 ** (-offsets_db / 10)
    return [reports * correction for reports in recent]


def _regress(terms: Floats, target: Floats) -> tuple[Floats, float]:
    """The least-squares coefficients of the columns of `terms`, and the variance that is left."""
    solution, *_ = np.linalg.lstsq(terms, target)
    coefficients = np.asarray(solution, np.float64)
    residuals = target - terms @ coefficients
    return coefficients, float(np.var(residuals)) + _LEAST_VARIANCE


def planner_for(scenario: Scenario) -> Planner:
    """Return a `MeasuredPlanner` where the formulas of the plain `Planner` do not apply.

    That is the case if reports are delayed, the link is custom, or packets can wait on a channel
    with memory.
    """
    can_wait = scenario.longest_deadline() > 1
    can_predict = can_wait and not is_memoryless(scenario.part("channel"))
    if has_late_or_custom_link(scenario) or can_predict:
        return MeasuredPlanner(scenario)
    return Planner(scenario)


def best_backoffs(planner: Planner, sample: Sample, prices: Floats, waiting: Flags) -> Integers:
    """Return the index of each user's best back-off, as (slots, users).

    A larger back-off is safer but takes more airtime. So this first finds the price of airtime at
    which the waiting packets fit in the slot, and then picks the best back-offs at that price.

    `prices` is (slots, users + 1): the RT prices per packet, the NRT prices per nat, and the price
    of power. `waiting` is (slots, RT users, packet ages). A user's packets form one block, so they
    share a back-off.
    """
    constants = planner.constants
    link = planner.link
    n_slots, n_rt, longest_deadline = waiting.shape
    best_nrt = best_nrt_options(constants, link, sample.reports, sample.reception, prices)

    # These arrays are (slots, RT users, slots left), with columns for 1, 2, … slots left.
    waiting_by_slots_left = planner.reverse_age_order(waiting)
    keeping_shares = planner.shares[sample.states]
    # A user with a shorter deadline has unused columns, which `shares` pads with 1.
    is_used_column = keeping_shares < 1
    is_waiting = waiting_by_slots_left & is_used_column

    # `Waiting` is a table of the probabilities that packets are waiting. Here the packets are
    # known, so each (slot, user) pair gets its own row, with probabilities of 0 or 1.
    packets = Waiting(
        rows=np.arange(n_slots * n_rt).reshape(n_slots, n_rt),
        shares=keeping_shares.reshape(-1, longest_deadline),
        chances=is_waiting.reshape(-1, longest_deadline).astype(np.float64),
    )

    # The price of airtime is at least what the best NRT user would earn in that time. `mean_demand`
    # raises the price from there until the packets fit.
    least_time_prices = best_nrt.worths.max(axis=1, initial=0)
    demand = mean_demand(
        constants, link, sample.reports, sample.reception, least_time_prices, prices, packets
    )

    # An "option" is the index of a back-off. `packet_costs` has the cost of sending a packet with
    # each option, at the final price of airtime.
    rt_backoffs = block_options(sample.reception, demand.packet_costs, prices, packets)
    nrt_backoffs = best_nrt.options
    return np.concatenate([rt_backoffs, nrt_backoffs], axis=1)
