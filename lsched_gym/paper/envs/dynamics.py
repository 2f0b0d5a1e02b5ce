"""The environments' states and sample paths, and the compiled step that moves them on."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ...core.model import OwnsArrays
from ...errors import InputError
from ...numerics import Flags, Floats, Integers, Observations
from ...numerics.compiler import for_types_of
from ...numerics.threads import MIN_THREAD_WORK, over_rows
from ..scenario.constants import constants_of, link_array_of, users_of
from ..scenario.fields import Scenario
from ..scenario.sample_paths import SamplePaths
from ..step import dynamics
from ..step.contenders import new_contenders
from ..step.encoding import ENCODING, encode_rows
from ..step.records import CONSTANTS, USER, Slots, outcome_size, slots_of, state_size
from .layouts import encoding_of, observation_of


def _stack_links(scenarios: Sequence[Scenario]) -> Floats:
    """The scenarios' link arrays, padded to one width, in the shape (scenarios, 3, entries)."""
    links = [link_array_of(scenario) for scenario in scenarios]
    width = max(link.shape[1] for link in links)
    stacked = np.zeros((len(links), len(links[0]), width))
    for index, link in enumerate(links):
        stacked[index, :, : link.shape[1]] = link
    return stacked


class Dynamics(OwnsArrays):
    """A batch of environments that start from empty queues. `PaperSimulator` adds other starts.

    Args:
        scenarios: those that an environment can play. All have the same sizes.
        n_envs: how many environments there are.
        sets_power: whether the actions are `PowerActions`, and not `SetActions`.

    Attributes:
        states: a row for each environment, whose parts `slots` names.
        paths: each environment's arrivals and channels, which are drawn ahead in blocks of slots.
    """

    def __init__(
        self, scenarios: Sequence[Scenario], n_envs: int, sets_power: bool = False
    ) -> None:
        self.scenarios = tuple(scenarios)
        self.sets_power = sets_power
        self.all_constants = [constants_of(scenario) for scenario in scenarios]
        self.constants = self.all_constants[0]  # all have its sizes
        self.paths = SamplePaths(scenarios, n_envs)
        self.states = np.zeros((n_envs, state_size(self.constants)))

        # The constants as the compiled step takes them, with a row for each scenario.
        self._constant_records = np.array(self.all_constants, CONSTANTS)
        self.users = np.stack([users_of(scenario) for scenario in scenarios]).astype(USER)
        self._links = _stack_links(scenarios)
        self._encodings = np.stack(
            [encoding_of(constants) for constants in self.all_constants]
        ).astype(ENCODING)

        self._contenders = new_contenders(self.constants)
        self._observation_shape = (n_envs, observation_of(self.constants).size)
        self._outcome_shape = (n_envs, outcome_size(self.constants))
        n_users = self.users.shape[1]
        self._uses_threads = n_envs * n_users >= 2 * MIN_THREAD_WORK
        self._batch = self._new_batch()
        self._play: Any = None  # the compiled step, which is looked up on its first use

    def _new_batch(self) -> tuple[Any, ...]:
        """The arrays of a `Batch` as a plain tuple, which is quicker to pass to compiled code."""
        batch = dynamics.Batch(
            states=self.states,
            scenarios=self.paths.scenarios,
            arrivals=self.paths.arrivals,
            reports=self.paths.reports,
            peak_rates=self.paths.peak_rates,
            decodable=self.paths.decodable,
            cursors=self.paths.cursors,
        )
        return tuple(batch)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_batch": None, "_play": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._batch = self._new_batch()  # rebuilt, because copying can break aliasing

    @property
    def slots(self) -> Slots:
        """Views of every environment's present state."""
        return slots_of(self.constants, self.states)

    def empty(self, rows: Integers, generators: list[Generator], keys: Floats) -> None:
        """Give some environments empty queues and the first slot of a new sample path.

        For each of these `rows` there is a generator, and a uniform number that keys its path.
        """
        paths = self.paths
        slots = self.slots
        paths.restart(rows, generators, keys)
        self.states[rows] = 0
        slots.nrt_weights[rows] = 1
        slots.arrivals[rows] = paths.arrivals[rows, 0]
        slots.reports[rows] = paths.reports[rows, 0]
        slots.peak_rates[rows] = paths.peak_rates[rows, 0]
        slots.decodable[rows] = paths.decodable[rows, 0]
        paths.cursors[rows] = 1
        # Nothing is known of earlier slots, so they read as the first one does.
        slots.history[rows] = slots.peak_rates[rows].repeat(self.constants.history, axis=1)

    def observe(self) -> Observations:
        """The observations of the present slot, in the shape (environments, entries)."""
        observations = np.empty(self._observation_shape, np.float32)
        encode_rows(self._encodings, self.paths.scenarios, self.states, observations)
        return observations

    def step(
        self, actions: NDArray[Any], ending: Flags | bool = False
    ) -> tuple[Observations, Floats]:
        """Play a slot in every environment. Returns the next observations, and rows of `Outcomes`.

        `actions` must have been checked, and be contiguous rows of int64 or float64.
        Environments marked `ending` draw nothing, and must restart.
        """
        if len(actions) != len(self.states):
            raise InputError("there must be one action for each environment")
        observations = np.empty(self._observation_shape, np.float32)
        outcomes = np.empty(self._outcome_shape)
        set_actions = None if self.sets_power else actions
        power_actions = actions if self.sets_power else None
        arguments = (
            self._constant_records,
            self.users,
            self._links,
            self._encodings,
            self._contenders,
            self._batch,
            set_actions,
            power_actions,
            observations,
            outcomes,
        )
        if self._play is None:
            self._play = for_types_of(dynamics.play, *arguments)

        if self._uses_threads:
            is_used_up = self._play_on_threads(set_actions, power_actions, observations, outcomes)
        else:
            is_used_up = self._play(*arguments)
        if is_used_up:
            self.paths.refill(ending)
        return observations, outcomes

    def _play_on_threads(
        self,
        set_actions: Integers | None,
        power_actions: Floats | None,
        observations: Observations,
        outcomes: Floats,
    ) -> bool:
        """`dynamics.play`, with a share of the rows and a working space for each thread."""

        def play(rows: slice) -> bool:
            return dynamics.play(
                self._constant_records,
                self.users,
                self._links,
                self._encodings,
                new_contenders(self.constants),
                tuple(array[rows] for array in self._batch),
                None if set_actions is None else set_actions[rows],
                None if power_actions is None else power_actions[rows],
                observations[rows],
                outcomes[rows],
            )

        n_users = self.users.shape[1]
        return any(over_rows(play, len(self.states), n_users))
