"""The arrays of a batch of environments, and the Python side of the compiled step.

`Dynamics` owns each environment's state and its "sample path": the random arrivals and channel
gains, which are drawn in advance in blocks of slots. It calls the compiled step, on several threads
if the batch is large, and draws a new block when one is used up.

A scenario may have a "link model", under which the scheduler sees only a report of each channel
gain, and decoding can fail. Without one, the reports are exact and there are no decoding errors.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ...core.model import OwnsArrays
from ...errors import InputValueError
from ...numerics import Flags, Floats, Integers, Observations
from ...numerics.compiler import for_types_of
from ...numerics.threads import MIN_THREAD_WORK, split_over_threads
from ..scenario.constants import constants_of, link_array_of, users_of
from ..scenario.fields import Scenario
from ..scenario.sample_paths import SamplePaths
from ..step import dynamics as compiled_step
from ..step.contenders import new_contenders
from ..step.encoding import ENCODING, encode_rows
from ..step.records import CONSTANTS, USER, SlotState, outcome_size, slot_state_of, state_size
from .layouts import encoding_of, observation_layout_of


def _stack_links(scenarios: Sequence[Scenario]) -> Floats:
    """Stack the tables of the scenarios' link models, padded with zeros: (scenarios, 3, entries).

    The three tables hold the safety factors by which the scheduler may multiply a reported gain,
    the allowed rates, and the SNRs that those rates need.
    """
    links = [link_array_of(scenario) for scenario in scenarios]
    width = max(link.shape[1] for link in links)
    stacked = np.zeros((len(links), len(links[0]), width))
    for index, link in enumerate(links):
        stacked[index, :, : link.shape[1]] = link
    return stacked


class Dynamics(OwnsArrays):
    """A batch of environments that start from empty queues. `PaperSimulator` adds other starts.

    Args:
        scenarios: the scenarios that an environment can play. All have the same array sizes.
        n_envs: how many environments there are.
        sets_power: whether an action is a "power action", whose floats give power levels.
            Otherwise it is a "set action", whose integers select the set of users to serve.

    Attributes:
        states: a flat row for each environment. `named_states` gives views of the row's parts.
        paths: each environment's arrivals and channels, which are drawn ahead in blocks of slots.
        users: (scenarios, users) records of each user's parameters, such as its deadline.
    """

    def __init__(
        self, scenarios: Sequence[Scenario], n_envs: int, sets_power: bool = False
    ) -> None:
        self.scenarios = tuple(scenarios)
        self.sets_power = sets_power
        self.all_constants = [constants_of(scenario) for scenario in scenarios]
        self.constants = self.all_constants[0]  # used only for sizes, which all scenarios share
        self.paths = SamplePaths(scenarios, n_envs)
        self.states = np.zeros((n_envs, state_size(self.constants)))

        # The constants as the compiled step takes them, with a row for each scenario.
        self._constant_records = np.array(self.all_constants, CONSTANTS)
        self.users = np.stack([users_of(scenario) for scenario in scenarios]).astype(USER)
        self._links = _stack_links(scenarios)
        # An encoding is the table that says how to turn a state into an observation.
        encodings = [encoding_of(constants) for constants in self.all_constants]
        self._encodings = np.stack(encodings).astype(ENCODING)

        self._contenders = new_contenders(self.constants)  # scratch space for the compiled step
        observation_layout = observation_layout_of(self.constants)
        self._observation_shape = (n_envs, observation_layout.size)
        self._outcome_shape = (n_envs, outcome_size(self.constants))
        n_users = self.users.shape[1]
        # Use threads only if there is enough work for at least two.
        self._uses_threads = n_envs * n_users >= 2 * MIN_THREAD_WORK
        self._batch = self._new_batch()
        self._play: Any = None  # the compiled step, which is looked up on its first use

    def _new_batch(self) -> tuple[Any, ...]:
        """The arrays of a `Batch` as a plain tuple, which is quicker to pass to compiled code."""
        batch = compiled_step.Batch(
            states=self.states,
            scenario_indices=self.paths.scenario_indices,
            arrivals=self.paths.arrivals,  # (environments, slots, users), as are the next two
            reports=self.paths.reports,  # the channel gains that the scheduler sees
            peak_rates=self.paths.peak_rates,  # the rates on those gains at maximum power
            # A transmission is lost if it assumes a gain above the hidden "decodable" gain.
            # The array is empty if there is no link model.
            decodable=self.paths.decodable,
            cursors=self.paths.cursors,  # the slot of its block that each environment reads next
        )
        return tuple(batch)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the compiled step and the tuple of array references, which are both rebuilt."""
        return vars(self) | {"_batch": None, "_play": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._batch = self._new_batch()  # The tuple must refer to this copy's own arrays.

    @property
    def named_states(self) -> SlotState:
        """Views of every environment's present state."""
        return slot_state_of(self.constants, self.states)

    def restart_empty(self, rows: Integers, generators: list[Generator], keys: Floats) -> None:
        """Reset the environments `rows` to empty queues and the first slot of a new sample path.

        Args:
            rows: the indices of the environments to reset.
            generators: for each row, the generator that draws any fading other than Rayleigh.
            keys: for each row, a random number in [0, 1), which is scaled to an integer seed for
                all other draws: the arrivals, Rayleigh fading and the link model's errors.
        """
        paths = self.paths
        state = self.named_states
        paths.restart(rows, generators, keys)
        self.states[rows] = 0
        state.nrt_weights[rows] = 1  # the non-real-time users start with equal fairness weights
        state.arrivals[rows] = paths.arrivals[rows, 0]
        state.reports[rows] = paths.reports[rows, 0]
        state.peak_rates[rows] = paths.peak_rates[rows, 0]
        state.decodable[rows] = paths.decodable[rows, 0]
        paths.cursors[rows] = 1  # the next slot to read from the block, as slot 0 is now in use
        # The history holds the peak rates of past slots. There are none yet, so repeat the first.
        n_past_slots = self.constants.history
        state.history[rows] = state.peak_rates[rows].repeat(n_past_slots, axis=1)

    def observe(self) -> Observations:
        """The observations of the present slot, in the shape (environments, entries)."""
        observations = np.empty(self._observation_shape, np.float32)
        encode_rows(self._encodings, self.paths.scenario_indices, self.states, observations)
        return observations

    def step(
        self, actions: NDArray[Any], will_restart: Flags | bool = False
    ) -> tuple[Observations, Floats]:
        """Play a slot in every environment. Returns the next observations and the outcomes.

        The outcomes are the slot's results, with a row for each environment.
        `actions` must have been checked, and be contiguous rows of int64 or float64.
        `will_restart` marks the environments that will be restarted after this step. No new block
        of slots is drawn for them, so they must be restarted before the next step.
        """
        if len(actions) != len(self.states):
            raise InputValueError("there must be one action for each environment")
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
            # A version compiled for exactly these types skips numba's dispatch on each call.
            self._play = for_types_of(compiled_step.play, *arguments)

        # The step updates `states` in place, and fills `observations` and `outcomes`.
        if self._uses_threads:
            needs_refill = self._play_on_threads(set_actions, power_actions, observations, outcomes)
        else:
            needs_refill = self._play(*arguments)
        if needs_refill:
            self.paths.refill(will_restart)  # draws new blocks where they are used up
        return observations, outcomes

    def _play_on_threads(
        self,
        set_actions: Integers | None,
        power_actions: Floats | None,
        observations: Observations,
        outcomes: Floats,
    ) -> bool:
        """Run the compiled step on threads, each with its own rows and scratch array.

        Returns whether any environment has used up its block of slots.
        """

        def play(rows: slice) -> bool:
            return compiled_step.play(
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
        needs_refill_by_thread = split_over_threads(play, len(self.states), n_users)
        return any(needs_refill_by_thread)
