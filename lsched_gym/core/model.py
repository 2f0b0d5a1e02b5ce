"""The interface between a simulated system (a "model") and the environments and evaluation.

A `Model` is built from a scenario, which holds its parameters. It provides the layouts of
observations and actions, a `Simulator`, a `Record` of each slot and, optionally, a `Bound` on the
throughput. Only the model can interpret its simulator's states and outcomes (rows of per-slot
results). `unpack`, at the end, is the public function that decodes an observation.

Real-time (RT) users have packets with deadlines, and non-real-time (NRT) users want throughput. The
RT users' delivery targets and the power budgets are constraints. Each has a virtual queue, or debt,
which accumulates its shortfall, and a price, which is its Lagrange multiplier.

An evaluation plays several environments, called runs. A step is usually one time slot, but may be a
period of several slots.
"""

from abc import ABC, abstractmethod
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, TypeAlias

import numpy as np
from gymnasium import spaces
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from ..errors import InputValueError
from ..numerics import Flags, Floats, Integers, Observations
from .layout import ActionLayout, ObservationLayout
from .optimum import Optimum
from .registry import model_named
from .scenario import BaseScenario, ScenarioT, scenarios_of

Counts: TypeAlias = NDArray[Any]  # of any numeric type, booleans too


class ByKind(NamedTuple):
    """One array for each kind of queue, holding either the queues' lengths or their prices.

    The last axis runs over the RT users, the NRT users or the power budgets. The documentation
    writes a queue's length with a capital letter, and its price with a small one.
    """

    rt: Floats  # virtual queues Y; prices y
    nrt: Floats  # backlogs Q; prices w
    power: Floats  # virtual queues X; prices x


class Play(NamedTuple):
    """Some consecutive slots of some runs, as rows that only their model can read."""

    states: Floats  # (slots + 1, runs, state size), before each slot and after the last
    outcomes: Floats  # (slots, runs, outcome size)


class StepSlots(NamedTuple):
    """The slots of one step. Unlike a `Play`, it lacks the state before the first of them."""

    next_states: Floats  # (slots, runs, state size), after each slot
    outcomes: Floats  # (slots, runs, outcome size)


class Record(NamedTuple):
    """What happened to each user.

    Every array starts with the axes (slots, runs). The comments give any further axes.
    """

    reward: Floats  # the environment's default reward
    throughput: Floats  # `nrt_delivered`, summed over the NRT users, as `info` has it
    power: Floats  # (power budgets,) the power used; empty if the model has no budget
    rt_arrived: Floats  # (n_rt,) packets
    rt_expired: Counts  # (n_rt,)
    rt_delivered: Counts  # (n_rt, latencies) packets delivered with a latency of 1, 2, … slots
    nrt_arrived: Floats  # (n_nrt,) data that arrived, in the unit of throughput
    nrt_admitted: Floats  # (n_nrt,) data that was admitted to the buffer, in the same unit
    nrt_delivered: Floats  # (n_nrt,) data that was delivered, in the same unit
    nrt_joined: Counts  # (n_nrt,) the number of admitted arrivals, whatever their size
    nrt_waiting: Floats  # (n_nrt,) how many arrivals are not yet fully sent after the slot
    blocks: Counts  # (users,) transport blocks sent; empty if the model never loses one
    block_errors: Floats  # (users,) transport blocks lost
    rt_load: Floats  # the share of the slot's time or resource elements that RT users took
    nrt_load: Floats  # the share that NRT users took
    # (users,) the received power on the user's sub-bands; empty if the model has no SINRs.
    signals: Floats
    noises: Floats  # (users,) noise plus interference on the same sub-bands, in the same unit
    # The last two are empty if the model has no network slices (groups that divide up the band).
    airtimes: Floats  # (users,) each user's share of the band
    rates: Floats  # (users,) each user's delivered data in the unit of throughput


class Frame(NamedTuple):
    """One slot of one environment, as a picture shows it."""

    slot: int  # counted from 1; 0 is the state after a reset, with nothing sent
    state: Floats  # at the start of the slot
    outcome: Floats
    earlier: tuple[tuple[Floats, Floats], ...] = ()  # earlier (state, outcome) pairs, oldest first


@dataclass(frozen=True)
class Bound(ABC):
    """An upper bound on a scenario's throughput, against which an agent is scored.

    It never changes, so it may be cached and sent to workers.
    """

    optimum: Optimum  # the bound's throughput, and the prices of the constraints

    def score_margin(self, score: float) -> float:
        """Return the 95% half-width of a score that is due to the optimum being an estimate.

        1 − score is the throughput that the agent lost, divided by the optimum. So 1 − score has
        the same relative error as the optimum.
        """
        optimum_half_width = self.optimum.throughput_ci95 or 0
        optimum = self.optimum.throughput or 1  # 1 stands in for a missing or zero optimum
        return (1 - score) * optimum_half_width / optimum

    @abstractmethod
    def losses(self, plays: Iterable[Play]) -> dict[str, Floats]:
        """Measure what an agent lost against the bound, in the unit of throughput.

        At the optimum's prices, a slot's value is the worth of what was delivered, minus the cost
        of the power. The losses add up to the gap between the best value that the bound allows and
        the agent's value.

        Args:
            plays: All measured slots, in order. The iterator simulates them lazily.

        Returns:
            For each loss that is measured slot by slot, its mean in each run, (runs,). The keys are
            field names of `Losses`. Every model has "choices", the loss from choosing worse than
            the slot allowed.
        """


def mean_over_slots(losses: Iterable[dict[str, Floats]]) -> dict[str, Floats]:
    """Average each loss over several stretches of slots, from (slots, runs) to (runs,)."""
    sums: defaultdict[str, Any] = defaultdict(float)
    n_slots = 0
    for stretch in losses:
        n_slots += len(stretch["choices"])  # the one loss that every model reports
        for name, values in stretch.items():
            sums[name] += values.sum(axis=0)
    return {name: total / n_slots for name, total in sums.items()}


class OwnsArrays:
    """Mixin that copies an object's arrays when the object is unpickled.

    joblib may restore arrays as read-only or memory-mapped, but the simulator writes to them.
    """

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: _with_copied_arrays(value) for name, value in state.items()})


def _with_copied_arrays(value: Any) -> Any:
    """Copy an array, or the arrays in a list. Anything else is returned as it is."""
    if isinstance(value, np.ndarray):
        return np.array(value, order="C")
    if type(value) is list:
        return [_with_copied_arrays(item) for item in value]
    return value


class Simulator(OwnsArrays, ABC):
    """A batch of environments with the same spaces. The single environment is a batch of one."""

    states: Floats  # (environments, state size)
    outcome_size: int
    reward_columns: Mapping[str, int]  # for each reward's name, its column in an outcome
    info_columns: Mapping[str, int | slice]  # for each `info` key, its columns in an outcome
    has_periods = False  # whether a step is a period of slots, and its outcome a summary of them
    # Evaluation sets this. A simulator with periods then keeps their slots for `last_slots`.
    keeps_slots = False

    @abstractmethod
    def restart(
        self,
        rows: Integers,
        scenario_indices: Integers,
        generators: list[Generator],
        start: str,
        reward: str,
    ) -> None:
        """Start an episode in some environments.

        Args:
            rows: The indices of those environments.
            scenario_indices: For each of them, the index of its scenario.
            generators: For each of them, its random generator.
            start: One of the model's `starts`.
            reward: The name of the reward that the episode will be asked for.
        """

    def check_state(self, state: Any) -> Any:
        """Validate the `state` option of `reset`, and return it in the form `write_state` takes.

        It changes nothing. The default refuses every state.
        """
        raise InputValueError("this environment's reset takes no state")

    def write_state(self, rows: Integers, state: Any) -> None:
        """Set the environments in `rows` to a state that `check_state` returned.

        The default does nothing, because the default `check_state` refuses every state.
        """

    @abstractmethod
    def observe(self) -> Observations:
        """Return every environment's observation: (environments, observation size)."""

    @abstractmethod
    def step(self, actions: Any, will_restart: Flags | bool = False) -> tuple[Observations, Floats]:
        """Play one step with checked actions, which are (environments, action size).

        `will_restart` flags the environments that the caller will restart right after this step.
        The caller ignores their results.

        Returns:
            The next observations, and the outcomes as (environments, outcome size).
        """

    def last_slots(self, outcomes: Floats) -> StepSlots:
        """Return the slots of the latest step, given the outcomes that it returned.

        The default is for a step of one slot.
        """
        return StepSlots(self.states[None].copy(), outcomes[None])

    def allowed(self) -> dict[str, Flags]:
        """Return which values of an integer action have an effect, keyed by action segment.

        A segment is a named part of the action. Its mask is (environments, entries of the segment,
        possible values of an entry). A segment that is absent allows every value.
        """
        return {}


class Adapted(NamedTuple):
    """An agent trained through another interface, such as PettingZoo, adapted for evaluation."""

    agent: Any
    # Makes a run's environment, if it needs a special one.
    make_env: Callable[[], Any] | None = None


class Model(ABC, Generic[ScenarioT]):
    """A model of the downlink for one scenario, as the environments and evaluation see it."""

    scenario_type: ClassVar[type[BaseScenario]]
    env_ids: ClassVar[tuple[str, ...]]  # the first is the default
    shown_slots: ClassVar[int] = 1  # the number of slots that one rendered frame shows
    # How an episode's queues can start: at random levels, at their usual levels, or empty.
    starts: ClassVar[tuple[str, ...]] = ("random", "steady", "empty")

    def __init__(self, scenario: ScenarioT) -> None:
        self.scenario = scenario

    def for_env(self, env_id: str | None) -> "Model[ScenarioT]":
        """Return the model object that describes the environment `env_id`.

        That is `self`, unless this environment's observations differ from those of the others.
        """
        return self

    @abstractmethod
    def observation(self) -> ObservationLayout:
        """Return the layout of an observation."""

    @abstractmethod
    def action(self, env_id: str) -> ActionLayout:
        """Return the layout of an action in one of the model's environments."""

    @classmethod
    @abstractmethod
    def simulator(cls, scenarios: Sequence[ScenarioT], n_envs: int, env_id: str) -> Simulator:
        """Make the simulator of `n_envs` environments, each of which plays one of the scenarios."""

    @abstractmethod
    def queues(self, states: Floats) -> ByKind:
        """Views of the queues in some of the simulator's states."""

    @abstractmethod
    def record(self, play: Play) -> Record:
        """Read from the simulator's states and outcomes what happened to each user."""

    def why_no_bound(self) -> str | None:
        """Return a sentence that says why no bound can be computed for this scenario, or None."""
        return None

    def solve(self) -> Bound | None:
        """Compute the bound, if the model has one. Callers should use the cached `bound_of`."""
        return None

    def bound_scenario(self) -> ScenarioT:
        """Return the scenario with the fields that do not affect the bound set to fixed values.

        Scenarios that differ only in those fields then share one cached bound.
        """
        return self.scenario

    def bound_key(self) -> Hashable:
        """Scenarios with the same key have the same bound."""
        return self.bound_scenario()

    def sizes(self) -> dict[str, Any]:
        """Return the named sizes that must match for scenarios to share one environment."""
        return {segment.name: segment.shape for segment in self.observation()}

    def observation_constants(self) -> Any:
        """Return the values that must match for two scenarios' observations to decode alike."""
        return self.observation().segments

    def unpack(self, rows: Observations, shape: tuple[int, ...]) -> Any:
        """Split rows of observations into named segments, whose leading axes have this `shape`."""
        segments = self.observation().in_units(rows)
        return {name: values.reshape(shape + values.shape[1:]) for name, values in segments.items()}

    def is_rt(self) -> Flags:
        """Return whether each user is an RT user, in the order of the observation."""
        problem = self.scenario.problem()
        n_rt = len(problem.rt_rates)
        n_nrt = len(problem.nrt_loads)
        return np.repeat([True, False], [n_rt, n_nrt])

    def user_slices(self) -> tuple[str, ...]:
        """Return the name of each user's slice, if results are to be given by slice."""
        return ()

    def cautions(self) -> list[str]:
        """Return a warning for each thing that is doubtful about the scenario."""
        return []

    def explanations(self, agent: Any, score: float | None) -> list[str]:
        """Return notes on why a score is low or missing, for causes other than the agent."""
        return []

    def is_for_another_interface(self, agent: Any) -> bool:
        """Whether the agent was made for another interface, such as one agent per cell."""
        return False

    def adapted(
        self, agent: Any, env: Any = None, wrappers: Any = None, normalize: Any = None
    ) -> Adapted | None:
        """Adapt an agent that was made for another interface; return None for any other agent.

        `env` is the environment that came with the agent, if any. `wrappers` and `normalize` are
        the arguments of `evaluate` with those names.
        """
        return None

    def draw(self, frame: Frame, as_text: bool) -> Any:
        """Draw a frame as an RGB image, or as text."""
        raise InputValueError(f"the model {self.scenario.model!r} draws no frames")

    def env_id_for(self, action_space: Any, observation_space: Any = None) -> str:
        """Return the id of the environment whose action space has this type and shape.

        If several match, the size of `observation_space` decides, or else the first is taken. If
        none matches, return the model's default id.
        """
        env_ids = []
        for env_id in self.env_ids:
            env_space = self.action(env_id).space()
            if type(env_space) is type(action_space) and env_space.shape == action_space.shape:
                env_ids.append(env_id)
        if len(env_ids) > 1 and observation_space is not None:
            n_entries = spaces.flatdim(observation_space)
            # Observations may be stacked, so take the largest size that divides `n_entries`.
            sizes = {env_id: self.for_env(env_id).observation().size for env_id in env_ids}
            fitting_ids = [env_id for env_id in env_ids if n_entries % sizes[env_id] == 0]
            if fitting_ids:
                return max(fitting_ids, key=lambda env_id: sizes[env_id])
        return env_ids[0] if env_ids else self.env_ids[0]


# The cache of `model_of`, which `unpack` may call in every slot. An `lru_cache` would not do:
# hashing a scenario is slow, and `==` ignores the physical units in which its results are shown.
_recent_models: deque[Model[Any]] = deque(maxlen=4)


def model_of(scenario: ScenarioT) -> Model[ScenarioT]:
    """Return the model of a scenario, reusing a recent one built for the very same object."""
    for model in list(_recent_models):  # a copy, as another thread may add one
        if model.scenario is scenario:
            return model
    model = model_named(scenario.model)(scenario)
    _recent_models.append(model)
    return model


def common_model(source: Any) -> Model[Any]:
    """Return the model that decodes the observations and actions of a scenario.

    `source` may also give several scenarios, if their observations have the same layout and units.
    """
    scenarios = scenarios_of(required_type=BaseScenario, source=source)
    first_model, *other_models = map(model_of, scenarios)
    if any(
        model.observation_constants() != first_model.observation_constants()
        for model in other_models
    ):
        raise InputValueError(
            "the scenarios differ in more than their channels, links and arrival rates, so "
            "their observations have different units; use one of them at a time"
        )
    env = getattr(source, "unwrapped", None)  # None unless `source` is an environment
    env_id = getattr(env, "env_id", None)
    return first_model.for_env(env_id)


def _model_observed_in(observations: NDArray[Any], model: Model[Any]) -> Model[Any]:
    """Return the model of the first environment whose observations have this size, or `model`."""
    for env_id in model.env_ids:
        env_model = model.for_env(env_id)
        if observations.shape[-1:] == (env_model.observation().size,):
            return env_model
    return model


def unpack(obs: ArrayLike, scenario: Any) -> Any:
    """Turn one observation, or a batch, back into the model's units.

    Args:
        obs: What `reset` or `step` returned, plain or from `DictObservation`.
        scenario: A `Scenario`, a preset's name, a file, or the environment.

    Returns:
        For an `OFDMAScenario`, an `ofdma.State`, or in the slicing environment an
        `ofdma.SliceState`. For a `Scenario`, an object with the attributes below. Flags are
        booleans.

        - `rt_arrivals`, `rt_debt` and `rt_gains`, for each RT user.
        - `rt_waiting`: whether a packet waits, for each RT user and packet age.
        - `nrt_arrivals`, `nrt_backlog` and `nrt_gains`, for each NRT user.
        - `power_debt`: the virtual queue of the power budget.
        - `acks` and `nacks`, for each user. None if the scenario's `link` is "ideal" (lossless).
        - `history`: each user's gains of 1, 2, … slots ago. None if the scenario's `history` is 0.
        - `nrt_mean_rates` and `nrt_weights`. None if the scenario's `fairness` is 0.

    Raises:
        TypeError: If `obs` is not an array of numbers.
        ValueError: If it has the wrong size for the scenario, or has been normalised.
    """
    model = common_model(scenario)
    is_env_given = hasattr(scenario, "unwrapped")
    if isinstance(obs, np.ndarray) and not is_env_given:
        # A scenario has several environments, so infer which one from the observation's size.
        model = _model_observed_in(obs, model)
    rows, batch_shape = model.observation().as_batch(obs)
    return model.unpack(rows, batch_shape)
