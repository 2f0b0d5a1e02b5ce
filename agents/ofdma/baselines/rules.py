"""The textbook schedulers, in their forms for sub-bands."""

import math
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from lsched_gym.core.layout import WholeActions
from lsched_gym.evaluation.memory import AgentState
from lsched_gym.numerics import Flags, Floats, Observations
from lsched_gym.ofdma import State
from lsched_gym.ofdma.scenario.sample_paths import SamplePath, Sources

from ...written import checked_seed, generator_for
from .scheduler import Scheduler

_STRICT = 1e4  # a ratio of weights that hardly any ratio of efficiencies overrules
_LEAST_RATE = 1e-4  # of the peak, in place of a mean rate of 0


def _in_order(keys: Floats) -> Floats:
    """Weights by which each row's users are served strictly in turn, the lowest key first."""
    n_later = (keys[:, None] > keys[:, :, None]).sum(axis=2)
    return np.asarray(min(_STRICT, 1e250 ** (1 / (keys.shape[1] + 1))) ** (1.0 + n_later))


class BestChannel(Scheduler):
    """Each sub-band goes to the user with data whose reported efficiency is highest."""

    def _weights(self, seen: State, state: Any) -> tuple[Floats, Any]:
        return np.ones(seen.backlogs.shape), None


class RoundRobin(Scheduler):
    """In each slot the next user with data takes what it needs, and then those after it."""

    def _first_state(self) -> AgentState:
        """Whose turn it is in each cell."""
        return (np.zeros(self.scenario.n_cells, np.int64),)

    def _weights(self, seen: State, state: Any) -> tuple[Floats, Any]:
        (turns,) = state
        n_rows, n_cells = turns.shape
        has_data = (seen.needs > 0).reshape(n_rows, n_cells, -1)
        n_users = has_data.shape[2]
        waits = np.where(has_data, (np.arange(n_users) - turns[..., None]) % n_users, n_users)
        is_downlink = self._elements[seen.tdd_slot, None] > 0
        turns = np.where(is_downlink, (waits.argmin(axis=2) + 1) % n_users, turns)
        return _in_order(waits.reshape(n_rows * n_cells, -1)).reshape(n_rows, -1), (turns,)


class RandomAgent(Scheduler):
    """Uniform actions, from a generator that is seeded anew when all episodes start.

    Args:
        env_or_scenario: An environment, an `OFDMAScenario`, a preset's name or a file.
        seed: With the first observations, it decides the draws. None takes one from the system.
        shared_subbands: As the rules take it. It changes no draw.

    Raises:
        ValueError: If the scenario or the seed is not valid, or a wrapper changes the actions.
    """

    def __init__(
        self,
        env_or_scenario: Any = None,
        *,
        seed: int | None = 0,
        shared_subbands: int | None = None,
    ) -> None:
        super().__init__(env_or_scenario, shared_subbands=shared_subbands)
        self._seed = checked_seed(seed)

    def _first_state(self) -> AgentState:
        return (None,)

    def _act(
        self, observations: Observations, state: AgentState, is_first: Flags
    ) -> tuple[NDArray[Any], AgentState | None]:
        (rng,) = state
        if is_first.all():
            rng = generator_for(self._seed, observations)
        shape = len(observations), self._actions.size
        if isinstance(self._actions, WholeActions):
            return self._wrapped(rng.integers(self._actions.choices, size=shape)), (rng,)
        return rng.uniform(-1, 1, shape).astype(np.float32), (rng,)


class EDF(Scheduler):
    """RT users take their best sub-bands, the earliest deadline first. NRT users get the rest by
    their fair weights."""

    def _weights(self, seen: State, state: Any) -> tuple[Floats, Any]:
        left = self._slots_left(seen)
        return self._with_rt(seen.fair_weights, _in_order(np.where(left > 0, left, -1))), None


class PriorityRule(Scheduler):
    """A rule with one constant: the factor on its RT users' weights."""

    usual_priority: ClassVar[float]

    def __init__(
        self,
        env_or_scenario: Any = None,
        *,
        rt_priority: float | None = None,
        shared_subbands: int | None = None,
    ) -> None:
        """Build the agent for a scenario.

        Args:
            env_or_scenario: An OFDMA environment, an `OFDMAScenario`, a preset's name or a file.
            rt_priority: The factor on the RT users' weights. None is one that meets the targets
                of the preset `xr`; on the command line, `@tuned` finds one for the scenario.
            shared_subbands: With several cells, None mutes them jointly. With a number, all cells
                use so many sub-bands, neighbours split the rest, and each schedules by itself.

        Raises:
            ValueError: If `rt_priority` is not a positive number, or the scenario is not valid.
        """
        super().__init__(env_or_scenario, shared_subbands=shared_subbands)
        self.rt_priority: float = self.usual_priority if rt_priority is None else rt_priority
        if not 0 < self.rt_priority < math.inf:
            raise ValueError(f"rt_priority must be a positive number; got {rt_priority!r}")
        self._least_rate = _LEAST_RATE * self.scenario.peak_mbps()

    def _rt_weights(self, seen: State) -> Floats:
        raise NotImplementedError

    def _weights(self, seen: State, state: Any) -> tuple[Floats, Any]:
        return self._with_rt(seen.fair_weights, self.rt_priority * self._rt_weights(seen)), None

    def _ages(self, seen: State) -> Floats:
        """(rows, RT users) the share of its deadline that the first packet has used by this
        slot's end."""
        return np.asarray(1 - (self._slots_left(seen) - 1) / self._deadlines)

    def _inverse_rates(self, seen: State) -> Floats:
        """(rows, users) one over each mean rate, scaled as the NRT users' fair weights are."""
        rates = seen.mean_rates.clip(min=self._least_rate)
        logs = np.log(rates[:, ~self._is_rt] if self.scenario.n_nrt else rates)
        return np.asarray(np.exp(logs.mean(axis=1, keepdims=True)) / rates)


class ProportionalFair(PriorityRule):
    """Every user's weight is one over its mean rate, whatever the scenario's `fairness`."""

    usual_priority = 2.0

    def _weights(self, seen: State, state: Any) -> tuple[Floats, Any]:
        return self._inverse_rates(seen) * np.where(self._is_rt, self.rt_priority, 1), None


class MLWDF(PriorityRule):
    """An RT user's weight is −ln(1 − target) × its first packet's delay over its deadline, over
    its mean rate (Andrews et al., 2001). NRT users have their fair weights."""

    usual_priority = 0.75

    def _rt_weights(self, seen: State) -> Floats:
        targets = self.scenario.of_rt_users("delivery_target")[self._is_rt]
        strictness = -np.log((1 - targets).clip(min=1e-9))
        return np.asarray(strictness * self._ages(seen) * self._inverse_rates(seen)[:, self._is_rt])


class MaxWeight(PriorityRule):
    """An RT user's weight is its backlog in mean packets, plus its virtual queue. NRT users have
    their fair weights, as a full buffer has no backlog to compare."""

    usual_priority = 0.35

    def _rt_weights(self, seen: State) -> Floats:
        bits = (seen.backlogs + seen.repeat_bits)[:, self._is_rt]
        return np.asarray(bits / self._packet_bits + seen.rt_debt)

    @cached_property
    def _packet_bits(self) -> Floats:
        return np.asarray(self.scenario.packet_bits()[self._is_rt].clip(min=1))


class ExponentialRule(PriorityRule):
    """An RT user's weight is the NRT users' mean bid over its own mean efficiency, times
    exp(its first packet's delay over its deadline). After Shakkottai and Stolyar (2002)."""

    usual_priority = 0.9

    def _rt_weights(self, seen: State) -> Floats:
        bids = (
            self._efficiencies(seen.reports)
            * (seen.fair_weights * ~self._is_rt * (seen.needs > 0))[..., None]
        )
        by_cell = bids.reshape(len(bids), self.scenario.n_cells, -1, bids.shape[2]).max(axis=2)
        # The floor keeps the RT users' order while no NRT user bids.
        mean_bids = by_cell.mean(axis=2).clip(min=0.1).repeat(self.scenario.n_rt, axis=1)
        return np.asarray(mean_bids / self._mean_efficiencies * np.exp(self._ages(seen)))

    @cached_property
    def _mean_efficiencies(self) -> Floats:
        sources, rng = Sources(self.scenario), np.random.default_rng(0)
        reports = np.concatenate([SamplePath(sources, rng).draw(8).reports for _ in range(64)])
        means = self._efficiencies(reports).mean(axis=(0, 2))
        return np.asarray(means[self._is_rt].clip(min=1e-3))
