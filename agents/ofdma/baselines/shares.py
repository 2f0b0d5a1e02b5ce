"""The rule-based controllers of the slicing environment, which give each slice a share of the band.

A *slice* is a group of users. A slice with real-time (RT) users, whose packets have deadlines,
first gets a *claim* on the band. What the claims leave goes to the slices with non-real-time (NRT)
traffic, which want throughput.

A slice's *demand* is the share of the band that its recent arrivals need. Its *backlog* is the
share that would send all of its waiting data within one *period*, the time between two actions. In
the array shapes, "rows" are the observations of a batch.
"""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lsched_gym.errors import InputValueError
from lsched_gym.evaluation.memory import AgentState
from lsched_gym.evaluation.result import Result
from lsched_gym.numerics import Flags, Floats, Observations
from lsched_gym.ofdma import OFDMAScenario, SliceState
from lsched_gym.ofdma.envs.layouts import SLICING_ENV_ID

from ...written import WrittenAgent
from .share_tuning import ShareConstants, constants_without_claims, tuned_constants

_LEAST_SHARE = 1e-6  # keeps the logarithm of a share finite


class ShareRule(WrittenAgent):
    """A controller whose claims are linear in each slice's demand and backlog.

        claim = per_demand × demand + per_backlog × backlog + reserve

    Claims that exceed the band are scaled down together.
    """

    scenario_type = OFDMAScenario
    env_ids = (SLICING_ENV_ID,)
    scenario: OFDMAScenario
    follows_load: ClassVar[bool]  # whether its shares depend on the demands and the backlogs
    tuning_note: str | None = None  # a warning from tuning, shown with an evaluation's result
    # If this is a list, each step adds its (slices,) shares to it, averaged over the rows. Tuning
    # needs them, and cannot recover them from the actions, which are clipped and rounded.
    share_log: list[Floats] | None = None

    @cached_property
    def constants(self) -> ShareConstants:
        """The rule's constants. Unless `__init__` sets them, they are tuned on first use."""
        constants, meets_targets = tuned_constants(type(self), self.scenario)
        if not meets_targets:
            self.tuning_note = "No shares that were tried met the targets beyond doubt."
        return constants

    def shares(self, state: SliceState) -> Floats:
        """Return (rows, slices) shares of the band, which add up to 1."""
        constants = self.constants
        claims = constants.per_demand * state.demands + constants.per_backlog * state.backlogs
        claims += constants.reserves
        unclaimed = (1 - claims.sum(axis=1, keepdims=True)).clip(min=0)

        # The slices divide the unclaimed band in proportion to their weights. A slice's weight is
        # its number of NRT users, times a factor that tuning may choose to raise the throughput.
        weights = np.broadcast_to(constants.nrt_weights, claims.shape)
        if self.follows_load:  # a slice with little traffic gets a smaller weight
            needed_shares = state.demands + state.backlogs + _LEAST_SHARE
            weights = weights * np.minimum(needed_shares, 1)
        weight_sums = weights.sum(axis=1, keepdims=True).clip(min=1e-300)  # never 0, as a divisor
        nrt_shares = unclaimed * weights / weight_sums

        shares = (claims + nrt_shares).clip(min=_LEAST_SHARE)
        return np.asarray(shares / shares.sum(axis=1, keepdims=True))

    def _act(
        self, observations: Observations, state: AgentState, is_first: Flags
    ) -> tuple[NDArray[Any], AgentState | None]:
        batch_shape = (len(observations),)
        slice_state = self._model.unpack(observations, batch_shape)  # as named arrays
        shares = self.shares(slice_state)
        if self.share_log is not None:
            self.share_log.append(shares.mean(axis=0))
        # The environment divides the band in proportion to 10^action, for actions from −1 to 1.
        # Only ratios matter, so the largest share gets the action 1.
        relative_shares = shares / shares.max(axis=1, keepdims=True)
        actions = 1 + np.log10(relative_shares)
        return actions.clip(min=-1).astype(np.float32), None

    def _for_each_slice(self, name: str, values: ArrayLike) -> Floats:
        """Validate an argument that has one number for each slice."""
        n_slices = len(self.scenario.slice_names())
        try:
            numbers = np.array(values, np.float64)
        except (TypeError, ValueError):
            numbers = np.empty(0)  # which is refused below
        is_in_range = np.isfinite(numbers) & (numbers >= 0)
        if numbers.shape != (n_slices,) or not is_in_range.all():
            raise InputValueError(
                f"{name} must be {n_slices} finite numbers from 0 up, one for each of the slices "
                f"{', '.join(self.scenario.slice_names())}"
            )
        return numbers

    def describe_constants(self) -> str:
        """Return a sentence with the constants that the rule runs with."""
        names = ("per_demand", "per_backlog", "reserves") if self.follows_load else ("reserves",)
        texts = [f"{name}={getattr(self.constants, name).round(3).tolist()}" for name in names]
        return f"It ran with {', '.join(texts)}."

    def _explain_result(self, result: Result, state: Any) -> list[str]:
        return [self.tuning_note] if self.tuning_note else []


class FixedShares(ShareRule):
    """Gives each slice a share of the band that stays constant over time.

    Args:
        env_or_scenario: `LambertSchedSlicing-v0`, an `OFDMAScenario`, a preset's name or a file.
        shares: A number for each slice. The band is divided in proportion to them, but no share is
            below a hundredth of the largest. None gives each slice with RT users the least share
            that meets its targets, and the rest to the others. Those shares are searched for
            before the first action, and cached on disk.

    Raises:
        ValueError: If the environment is another one, or `shares` does not suit the slices.
    """

    follows_load = False

    def __init__(self, env_or_scenario: Any = None, *, shares: ArrayLike | None = None) -> None:
        super().__init__(env_or_scenario)
        if shares is not None:
            numbers = self._for_each_slice("shares", shares)
            if not numbers.any():
                raise InputValueError("shares must not all be 0")
            reserves = numbers / numbers.sum()
            defaults = constants_without_claims(self.scenario)  # every term of the claim is 0
            self.constants = defaults._replace(reserves=reserves)


class DemandShares(ShareRule):
    """Gives a slice with RT users a share that follows its load, and the rest to the others.

        share = per_demand × recent demand + per_backlog × backlog + reserve

    Args:
        env_or_scenario: `LambertSchedSlicing-v0`, an `OFDMAScenario`, a preset's name or a file.
        per_demand: A factor for each slice.
        per_backlog: A factor for each slice.
        reserves: A share for each slice. Give all three, or none. With none, a search before the
            first action finds the constants that meet the targets with the least bandwidth. They
            are cached on disk.

    Raises:
        ValueError: If the environment is another one, or a constant does not suit the slices.
    """

    follows_load = True

    def __init__(
        self,
        env_or_scenario: Any = None,
        *,
        per_demand: ArrayLike | None = None,
        per_backlog: ArrayLike | None = None,
        reserves: ArrayLike | None = None,
    ) -> None:
        super().__init__(env_or_scenario)
        if per_demand is None and per_backlog is None and reserves is None:
            return
        if per_demand is None or per_backlog is None or reserves is None:
            raise InputValueError(
                "give per_demand, per_backlog and reserves together, or none of them"
            )
        defaults = constants_without_claims(self.scenario)  # only its `nrt_weights` are kept
        self.constants = defaults._replace(
            per_demand=self._for_each_slice("per_demand", per_demand),
            per_backlog=self._for_each_slice("per_backlog", per_backlog),
            reserves=self._for_each_slice("reserves", reserves),
        )
