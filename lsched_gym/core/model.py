"""What a model provides: its layouts, a simulator, a record of each slot, and perhaps a bound."""

from abc import ABC, abstractmethod
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError
from ..numerics import Flags, Floats, Integers, Observations
from .layout import ActionLayout, ObservationLayout
from .optimum import Optimum
from .registry import model_named
from .scenario import AScenario, BaseScenario, scenarios_of

Counts: TypeAlias = NDArray[Any]  # of any numeric type, booleans too


class ByKind(NamedTuple):
    """Queues, or their prices. The last axis of each is its users, or the power budgets."""

    rt: Floats  # virtual queues Y; prices y
    nrt: Floats  # backlogs Q; prices w
    power: Floats  # virtual queues X; prices x


class Play(NamedTuple):
    """Some consecutive slots of some runs, as rows that only their model can read."""

    states: Floats  # (slots + 1, runs, state size), before each slot and after the last
    outcomes: Floats  # (slots, runs, outcome size)


class Record(NamedTuple):
    """What happened to each user. Every array starts with the axes (slots, runs)."""

    reward: Floats  # the default one
    throughput: Floats  # the sum of `nrt_delivered`, as `info` has it
    power: Floats  # (power budgets,) so it is empty if the model has none
    rt_arrived: Floats  # (n_rt,) packets
    rt_expired: Counts  # (n_rt,)
    rt_delivered: Counts  # (n_rt, ages) with a latency of 1, 2, … slots
    nrt_arrived: Floats  # (n_nrt,) in the unit of throughput, as are the next two
    nrt_admitted: Floats
    nrt_delivered: Floats
    nrt_joined: Counts  # (n_nrt,) how many arrivals joined the buffer, whatever their size
    nrt_waiting: Floats  # (n_nrt,) how many are not wholly gone after the slot
    blocks: Counts  # (users,) that were sent; empty if none can be lost
    block_errors: Floats  # (users,)
    rt_load: Floats  # the share of the slot's time or resource elements that RT users took
    nrt_load: Floats


class Frame(NamedTuple):
    """What a picture shows."""

    slot: int  # counted from 1; 0 is the state after a reset, with nothing sent
    state: Floats  # at the start of the slot
    outcome: Floats
    earlier: tuple[tuple[Floats, Floats], ...] = ()  # those of the slots before, oldest first


@dataclass(frozen=True)
class Bound(ABC):
    """A scenario's solved bound. It never changes, so it may be cached and sent to workers."""

    optimum: Optimum

    def score_margin(self, score: float) -> float:
        """What the optimum's own 95% interval adds to a score's. It only divides the losses."""
        return (1 - score) * (self.optimum.throughput_ci95 or 0) / (self.optimum.throughput or 1)

    @abstractmethod
    def losses(self, plays: Iterable[Play]) -> dict[str, Floats]:
        """For each run, the mean of each of the `Losses` that slots show, in the unit
        of throughput.

        `plays` are all measured slots, in order; they are played as they are asked for.
        With "choices", which every bound has, the losses add up to what the bound
        allows less what the agent's deliveries and power were worth, both at the optimum's prices.
        """


def mean_over_slots(losses: Iterable[dict[str, Floats]]) -> dict[str, Floats]:
    """Each run's means, from stretches whose arrays are (slots, runs)."""
    sums, n_slots = defaultdict[str, Any](float), 0
    for stretch in losses:
        n_slots += len(stretch["choices"])
        for name, values in stretch.items():
            sums[name] += values.sum(axis=0)
    return {name: total / n_slots for name, total in sums.items()}


class OwnsArrays:
    """A copy gets arrays of its own: joblib may restore them read-only, or mapped to a file."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: _own(value) for name, value in state.items()})


def _own(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return np.array(value, order="C")
    return list(map(_own, value)) if type(value) is list else value


class Simulator(OwnsArrays, ABC):
    """A batch of environments with the same spaces. The single environment is a batch of one."""

    states: Floats  # (environments, state size)
    outcome_size: int
    reward_columns: Mapping[str, int]  # of an outcome, by the reward's name
    info_columns: Mapping[str, int | slice]

    @abstractmethod
    def restart(
        self,
        rows: Integers,
        scenarios: Integers,
        generators: list[Generator],
        start: str,
        reward: str,
    ) -> None:
        """Start an episode in these environments, each with a scenario's index and a generator."""

    def check_state(self, state: Any) -> Any:
        """Validate the `state` option of `reset`, before anything is changed."""
        raise InputError("this environment's reset takes no state")

    def write_state(self, rows: Integers, state: Any) -> None:
        """Put a checked state in these environments."""

    @abstractmethod
    def observe(self) -> Observations: ...

    @abstractmethod
    def step(self, actions: Any, ending: Flags | bool = False) -> tuple[Observations, Floats]:
        """Play checked actions. Environments that are marked `ending` will restart next."""

    def allowed(self) -> dict[str, Flags]:
        """Which values of a whole-number action have an effect, as `WholeActions.masks` takes."""
        return {}


class Adapted(NamedTuple):
    """An agent that was made for another view of a model, ready to be measured."""

    agent: Any
    make_env: Callable[[], Any] | None = None  # a run's environment, if the plain one will not do


class Model(ABC, Generic[AScenario]):
    """One scenario, as the shell and evaluation see it."""

    scenario_type: ClassVar[type[BaseScenario]]
    env_ids: ClassVar[tuple[str, ...]]  # the first is the usual one
    shown_slots: ClassVar[int] = 1  # in a frame
    starts: ClassVar[tuple[str, ...]] = ("random", "steady", "empty")

    def __init__(self, scenario: AScenario) -> None:
        self.scenario = scenario

    @abstractmethod
    def observation(self) -> ObservationLayout: ...

    @abstractmethod
    def action(self, env_id: str) -> ActionLayout: ...

    @classmethod
    @abstractmethod
    def simulator(cls, scenarios: Sequence[AScenario], n_envs: int, env_id: str) -> Simulator: ...

    @abstractmethod
    def queues(self, states: Floats) -> ByKind:
        """Views of the queues in some of the simulator's states."""

    @abstractmethod
    def record(self, play: Play) -> Record: ...

    def solve(self) -> Bound | None:
        """Find the bound, if the model has one. Call `bound_of`, which remembers it."""
        return None

    def bound_scenario(self) -> AScenario:
        """The scenario with one fixed value for each field that the bound does not depend on."""
        return self.scenario

    def bound_key(self) -> Hashable:
        """Scenarios with the same key have the same bound."""
        return self.bound_scenario()

    def sizes(self) -> dict[str, Any]:
        """By name, what must be the same in scenarios that share an environment."""
        return {each.name: each.shape for each in self.observation()}

    def constants(self) -> Any:
        """What must be the same in scenarios whose observations are read alike."""
        return self.observation().segments

    def unpack(self, rows: Observations, shape: tuple[int, ...]) -> Any:
        """Name the segments of observations that came in a batch of this shape."""
        parts = self.observation().in_units(rows).items()
        return {name: each.reshape(shape + each.shape[1:]) for name, each in parts}

    def is_rt(self) -> Flags:
        """For each user, in the order of the observation."""
        problem = self.scenario.problem()
        return np.repeat([True, False], [len(problem.rt_rates), len(problem.nrt_loads)])

    def cautions(self) -> list[str]:
        """What is doubtful about the scenario."""
        return []

    def explanations(self, agent: Any, score: float | None) -> list[str]:
        """Why a score is low or missing, when the cause is not the agent."""
        return []

    def is_for_another_view(self, agent: Any) -> bool:
        """Whether the agent's spaces are those of a view other than the environments'."""
        return False

    def adapted(
        self, agent: Any, env: Any = None, wrappers: Any = None, normalize: Any = None
    ) -> Adapted | None:
        """How to play an agent that was made for another view; None for any other agent.

        `env` is the environment that it came with, if any. The others are `evaluate`'s.
        """
        return None

    def draw(self, frame: Frame, as_text: bool) -> Any:
        raise InputError(f"the model {self.scenario.model!r} draws no frames")

    def env_id_for(self, space: Any) -> str:
        """The environment whose actions have this space's type and shape, or else the usual one."""
        for env_id in self.env_ids:
            env_space = self.action(env_id).space()
            if type(env_space) is type(space) and env_space.shape == space.shape:
                return env_id
        return self.env_ids[0]


# `unpack` is often called with one scenario in every slot. An `lru_cache` would not do: hashing a
# scenario is slow, and scenarios that are equal may still differ in their units.
_recent_models: deque[Model[Any]] = deque(maxlen=4)


def model_of(scenario: AScenario) -> Model[AScenario]:
    for model in list(_recent_models):  # a copy, as another thread may add one
        if model.scenario is scenario:
            return model
    model = model_named(scenario.model)(scenario)
    _recent_models.append(model)
    return model


def one_model(source: Any) -> Model[Any]:
    """The model by which to read observations and actions. Of a list, all must read alike."""
    first, *others = map(model_of, scenarios_of(BaseScenario, source))
    if any(other.constants() != first.constants() for other in others):
        raise InputError(
            "the scenarios differ in more than their channels, links and arrival rates, so "
            "their observations have different units; use one of them at a time"
        )
    return first


def unpack(obs: ArrayLike, scenario: Any) -> Any:
    """Turn one observation, or a batch, back into the model's units.

    Args:
        obs: What `reset` or `step` returned, plain or from `DictObservation`.
        scenario: A `Scenario`, a preset's name, a file, or the environment.

    Returns:
        The parts as attributes: `rt_arrivals`, `rt_debt`, `rt_gains`, `nrt_arrivals`,
        `nrt_backlog`, `nrt_gains`, `power_debt`, and `rt_waiting`: whether a packet waits, by RT
        user and age. A link adds `acks` and `nacks`; a history adds `history`, as gains by user
        and slots ago; and fairness adds `nrt_mean_rates` and `nrt_weights`. Otherwise those are
        None. Flags are booleans. For an `OFDMAScenario` it is an `ofdma.State`.

    Raises:
        TypeError: If `obs` is not an array of numbers.
        ValueError: If it has the wrong size for the scenario, or has been normalised.
    """
    model = one_model(scenario)
    return model.unpack(*model.observation().as_batch(obs))
