"""The base class of the rule-based OFDMA schedulers, and the `@scheduler` decorator.

A subclass only gives each user a weight, and optionally a rank (a strict priority). `Scheduler`
turns those into an action for either of two environments:

- In the sub-bands environment, the action names the user of each sub-band.
- In the weights environment, the action multiplies each user's "fair weight" (the gradient of the
  fairness objective) by a *factor* from 1 / WEIGHT_RANGE to WEIGHT_RANGE, which is 100. The
  environment then allocates the sub-bands itself.

A *cluster* is a group of cells that decide together: all cells if they are coordinated, and
otherwise each cell by itself. A cell's *level* on a sub-band is an index into the scenario's
transmit powers, or `SILENT` if the cell does not send there.

RT users are the real-time users, whose packets have deadlines. In the array shapes, "rows" are the
observations of a batch.
"""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lsched_gym.core.layout import IntegerActions
from lsched_gym.errors import InputValueError
from lsched_gym.evaluation.memory import AgentState
from lsched_gym.evaluation.result import Result
from lsched_gym.numerics import Flags, Floats, Integers, Observations
from lsched_gym.ofdma import OFDMAScenario, State
from lsched_gym.ofdma.envs.allocator import Allocation, Allocator
from lsched_gym.ofdma.envs.layouts import SUBBANDS_ENV_ID, WEIGHTS_ENV_ID
from lsched_gym.ofdma.scenario.patterns import interference_of
from lsched_gym.ofdma.step.allocate import WEIGHT_RANGE
from lsched_gym.ofdma.step.link import efficiency
from lsched_gym.ofdma.step.records import SILENT
from lsched_gym.support.validation import checked_integer

from ...written import WrittenAgent
from .wmmse import wmmse_levels

# The weights environment has no ranks. To imitate them, a user's weight is multiplied by 10,000 for
# each user that is ranked behind it. A better channel can hardly outweigh that.
_RANK_STEP = 2.0  # the logarithm of 10,000 to the base WEIGHT_RANGE


class Claims(NamedTuple):
    """What a scheduler decides. Each is (rows, users)."""

    weights: Floats
    ranks: Floats | float = 0.0  # within a cell, a lower rank is served first whatever the bids


class Scheduler(WrittenAgent):
    """A scheduler that allocates sub-bands by its users' weights.

    A user's bid for a sub-band is its weight times its reported spectral efficiency there. Bids are
    served from the highest down, until each user's data are covered.

    In the weights environment, an action can favour one user over another by at most 10,000 times.
    Larger ratios are compressed there, and ranks hold only roughly.
    """

    scenario_type = OFDMAScenario
    env_ids: ClassVar[tuple[str, ...]] = (SUBBANDS_ENV_ID, WEIGHTS_ENV_ID)
    scenario: OFDMAScenario
    tuning_note: str | None = None  # describes the tuned settings; shown in evaluation results

    def __init__(
        self,
        env_or_scenario: Any = None,
        *,
        shared_subbands: int | None = None,
        wmmse: bool = False,
    ) -> None:
        """Build the agent for a scenario.

        Args:
            env_or_scenario: An OFDMA environment, wrapped or vector; or an `OFDMAScenario`, a
                preset's name or a file. None is the default `OFDMAScenario`.
            shared_subbands: With several cells, None lets them act as the scenario says: together
                if it is `coordinated`, and otherwise each by itself. A number makes each cell
                schedule by itself, with partial reuse: all cells use this many sub-bands, and
                neighbours split the rest.
            wmmse: Whether WMMSE sets the cells' powers on each sub-band. It needs `coordinated`.

        Raises:
            ValueError: If the scenario is of another model, a wrapper changes the actions, or
                `shared_subbands` or `wmmse` does not suit the scenario or the environment.
        """
        super().__init__(env_or_scenario)
        scenario = self.scenario
        self.shared_subbands = shared_subbands
        self.wmmse = wmmse
        self._allocator = Allocator(scenario)
        self._patterns = self._allocator.patterns  # the cells' possible combinations of levels
        self._interference = interference_of(scenario)  # (users, cells) mean ratios to the noise
        # (users,) SINR = reported SNR × attenuation, if all cells send at the highest level.
        self._report_attenuations = self._patterns.for_reports(self._interference)
        self._link = self._allocator.link  # a record of the link's constants
        self._elements = self._allocator.elements  # a sub-band's resource elements, by TDD slot
        self._is_rt = scenario.is_rt()
        self._deadlines = scenario.deadlines()[self._is_rt]
        # With reuse or WMMSE, the powers are set first, and then each cell picks its users.
        self._sets_powers_first = wmmse or shared_subbands is not None
        if self._sets_powers_first:
            self._levels = self._planned_levels()

    @property
    def _is_weights_env(self) -> bool:
        """Only the sub-bands environment has whole numbers as actions."""
        return not isinstance(self._action_layout, IntegerActions)

    def _planned_levels(self) -> Integers:
        """Return the (cells, sub-bands) levels of partial reuse, or those that WMMSE starts at."""
        scenario = self.scenario
        if self._is_weights_env:
            raise InputValueError(
                "the weights environment sets the cells' powers itself, so it takes no "
                "shared_subbands and no wmmse"
            )
        n_shared = scenario.n_subbands
        if self.shared_subbands is not None:
            n_shared = checked_integer(
                "shared_subbands", self.shared_subbands, 0, scenario.n_subbands
            )
        is_one_cluster = scenario.coordinated or scenario.n_cells == 1
        if self.wmmse and not is_one_cluster:
            raise InputValueError(
                "WMMSE sets all cells' powers together, so it needs coordinated=True"
            )
        return np.where(_open_subbands(scenario, n_shared), self._patterns.highest_level, SILENT)

    def _claims(self, state: State, memory: Any) -> tuple[Claims, Any]:
        """Return the weights and ranks for a batch of states, and the next memory or None."""
        raise NotImplementedError

    def _act(
        self, observations: Observations, memory: AgentState, is_first: Flags
    ) -> tuple[NDArray[Any], AgentState | None]:
        state = self._model.unpack(observations, (len(observations),))
        claims, memory = self._claims(state, memory)
        has_data = state.needs > 0  # `needs` is (rows, users), in bits
        weights = claims.weights * has_data
        if self._is_weights_env:
            factors = weights / state.fair_weights  # the environment multiplies by the fair weights
            return self._weight_actions(factors, claims.ranks), memory
        allocation = self._allocate(state, weights, claims.ranks)
        actions = self._allocator.action(allocation)
        return self._encoded(actions), memory  # in the action wrapper's format, if there is one

    def _allocate(self, state: State, weights: Floats, ranks: Floats | float) -> Allocation:
        """Choose each cell's user and power level on each sub-band."""
        allocator = self._allocator
        if not self._sets_powers_first:
            return allocator.by_clusters(state, weights, ranks)
        n_rows = len(weights)
        planned_levels = np.broadcast_to(self._levels, (n_rows, *self._levels.shape))
        allocation = allocator.at_levels(state, weights, planned_levels, ranks)
        if not self.wmmse:
            return allocation

        # WMMSE optimises the powers for the users that were just chosen.
        optimised_levels = wmmse_levels(allocator, state, weights, allocation.users)
        # WMMSE silences every cell on a sub-band that has no users. Keep the planned levels there,
        # so that a user whose cell was silenced elsewhere can move to that free sub-band.
        user_numbers = allocation.users.reshape(planned_levels.shape)  # (rows, cells, sub-bands)
        has_user = user_numbers > 0  # users are counted from 1, and 0 means none
        is_used_by_any_cell = has_user.any(axis=1, keepdims=True)
        levels = np.where(is_used_by_any_cell, optimised_levels, planned_levels)
        # Choose the users again, because the new powers change their bids.
        return allocator.at_levels(state, weights, levels, ranks)

    def _weight_actions(self, factors: Floats, ranks: Floats | float) -> NDArray[np.float32]:
        """Return the weights environment's (rows, users) actions, for factors of that shape."""
        # Users compete only within their cluster, so give each cluster a row of its own.
        n_cluster_rows = len(factors) * self._patterns.clusters.n_clusters
        if isinstance(ranks, np.ndarray):
            ranks = ranks.reshape(n_cluster_rows, -1)
        actions = _as_actions(factors.reshape(n_cluster_rows, -1), ranks)
        return actions.reshape(factors.shape)

    def _efficiencies(self, reports: Any) -> Floats:
        """Return the (rows, users, sub-bands) reported efficiencies, if all cells send."""
        sinr_per_reported_snr = self._report_attenuations[:, None]
        highest_efficiency = self._link["highest"]
        return np.asarray(efficiency(reports, sinr_per_reported_snr, highest_efficiency))

    def _with_rt_columns(self, array: Floats, rt_values: Any) -> Floats:
        """Return a copy of a (rows, users) array, with `rt_values` in the RT users' columns."""
        array = array.copy()
        array[:, self._is_rt] = rt_values
        return array

    def _slots_left(self, state: State) -> Floats:
        """Return the (rows, RT users) slots left for the packet that each user would send next.

        A pending retransmission comes before the oldest unsent packet. The value is 0 with neither.
        """
        for_retransmission = state.repeat_slots_left
        for_oldest_packet = state.rt_slots_left[..., 0]  # the last axis lists packets, oldest first
        return np.where(for_retransmission > 0, for_retransmission, for_oldest_packet)

    def _explain_result(self, result: Result, state: Any) -> list[str]:
        return [self.tuning_note] if self.tuning_note else []


def _open_subbands(scenario: OFDMAScenario, n_shared: int) -> Flags:
    """Return the (cells, sub-bands) flags of the sub-bands that each cell may use.

    All cells use the first `n_shared` sub-bands. The rest are split into up to three groups.
    """
    cells = np.arange(scenario.n_cells)
    if scenario.sectors > 1:
        groups = cells % scenario.sectors  # sectors that face the same way are never neighbours
    else:
        # The central cell has group 0. The cells around it alternate between groups 1 and 2.
        outer_groups = np.where(cells % 2 == 1, 1, 2)
        groups = np.where(cells == 0, 0, outer_groups)
    subbands = np.arange(scenario.n_subbands)
    n_groups = groups.max() + 1
    subband_groups = subbands % n_groups
    is_own_group = subband_groups == groups[:, None]
    return np.asarray((subbands < n_shared) | is_own_group)


def _as_actions(factors: Floats, ranks: Floats | float) -> NDArray[np.float32]:
    """The weights environment's actions, for these factors on the fair weights."""
    has_weight = factors > 0
    # An action is an exponent a from −1 to 1, which stands for the factor WEIGHT_RANGE^a.
    positive_factors = factors.clip(min=1e-300)  # avoids log(0)
    exponents = np.log(positive_factors) / np.log(WEIGHT_RANGE)
    if isinstance(ranks, np.ndarray):
        # Compare every pair of users, on the axes (rows, users, other users).
        own_ranks = ranks[:, :, None]
        other_ranks = ranks[:, None, :]
        other_has_weight = has_weight[:, None, :]
        n_served_later = (other_has_weight & (other_ranks > own_ranks)).sum(axis=2)
        exponents += _RANK_STEP * n_served_later
    # Only ratios matter, so centre the exponents on 0, and compress them if they reach beyond ±1.
    low, high = _row_extremes(exponents, included=has_weight)
    middle = (high + low) / 2
    compression = np.maximum((high - low) / 2, 1)
    actions = (exponents - middle) / compression
    return np.where(has_weight, actions, -1).astype(np.float32).clip(-1, 1)


def _row_extremes(values: Floats, included: Flags) -> tuple[Floats, Floats]:
    """Return the minimum and the maximum of each row's included values, each as (rows, 1).

    A row with no included value gets the minimum of the whole array for both.
    """
    # An excluded value cannot raise a row's maximum once it is replaced by the overall minimum.
    high = np.where(included, values, values.min()).max(axis=1, keepdims=True)
    # Nor can it lower the row's minimum once it is replaced by the row's maximum.
    low = np.where(included, values, high).min(axis=1, keepdims=True)
    return low, high


def scheduler(weights_of: Callable[[State, OFDMAScenario], ArrayLike]) -> type[Scheduler]:
    """Make a scheduler from a function that gives each user a weight. Use it as a decorator.

    Args:
        weights_of: Takes one slot's `State` and the scenario, and returns a non-negative weight for
            each user. A user's bid for a sub-band is its weight times its reported efficiency.

    Returns:
        A class that is built, as the rules are, from an environment or a scenario. Its `predict`
        raises a `ValueError` if a weight is negative or not finite.
    """

    class FunctionScheduler(Scheduler):
        def _claims(self, state: State, memory: Any) -> tuple[Claims, Any]:
            # `state` is a named tuple of batched arrays, but `weights_of` takes one row at a time.
            weights = []
            for fields_of_one_row in zip(*state, strict=True):
                row_state = State(*fields_of_one_row)
                weights.append(self._weights(row_state))
            return Claims(np.array(weights)), None

        def _weights(self, state: State) -> Floats:
            answer = weights_of(state, self.scenario)
            try:
                weights = np.array(answer, np.float64)
            except (TypeError, ValueError):
                weights = np.empty(0)  # which is refused below
            has_one_each = weights.shape == self._is_rt.shape
            is_valid = has_one_each and np.isfinite(weights).all() and weights.min() >= 0
            if not is_valid:
                raise InputValueError(
                    f"{FunctionScheduler.__name__} must return {len(self._is_rt)} finite weights "
                    "from 0 up, one for each user"
                )
            return weights

    # Give the class the function's name and docstring, as `functools.wraps` would.
    type_name = type(weights_of).__name__  # for a callable without a name, such as a `partial`
    for attribute in ("__name__", "__qualname__", "__module__", "__doc__"):
        text = getattr(weights_of, attribute, type_name)
        setattr(FunctionScheduler, attribute, text)
    return FunctionScheduler
