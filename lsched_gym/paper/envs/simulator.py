"""The simulator behind the paper's Gymnasium environments.

`Dynamics` steps a batch of environments. `PaperSimulator` adds the rest of what an environment
needs: the initial queues of an episode, the `state` option of `reset`, the positions of the rewards
and `info` entries in a step's outcome, and the action masks.

Real-time (RT) users have packets that expire, and non-real-time (NRT) users have buffers. There are
three groups of *queues*: the packets owed to each RT user, the backlog of each NRT user, and the
power spent beyond the budget.

An *outcome* is the flat array of numbers that one step yields for one environment.
`self.named_states` gives named views of each environment's current state, and `self.paths` holds
its *sample path*: the random arrivals and channel gains.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from ...core.model import Simulator
from ...numerics import Flags, Integers
from ...numerics.fairness import fair_weights
from ...numerics.rows import as_slice
from ..scenario.fields import Scenario
from ..step import records
from ..step.records import by_kind, outcome_size, outcomes_of
from ..step.waiting import waiting_packets
from . import state_option
from .dynamics import Dynamics
from .layouts import POWER_ENV_ID
from .start import starting_state


class PaperSimulator(Dynamics, Simulator):
    """A batch of the paper's environments. `Simulator`, in `core/model.py`, states the interface.

    Attributes:
        reward_columns: where each kind of reward is in an outcome.
        info_columns: where each entry of `info` is in an outcome.
    """

    def __init__(self, scenarios: Sequence[Scenario], n_envs: int, env_id: str) -> None:
        super().__init__(scenarios, n_envs, sets_power=env_id == POWER_ENV_ID)
        self.outcome_size = outcome_size(self.constants)
        # `outcomes_of` cuts a flat array into an outcome's named fields. Here it cuts the column
        # numbers, so `columns.power`, for example, lists the columns that hold the powers.
        column_numbers = np.arange(self.outcome_size)
        columns: Any = outcomes_of(self.constants, column_numbers)
        columns_of_totals = columns.totals.tolist()
        self.reward_columns = {
            "lyapunov": columns_of_totals[records.LYAPUNOV_REWARD],
            "priced": columns_of_totals[records.PRICED_REWARD],
            "throughput": columns_of_totals[records.THROUGHPUT_REWARD],
        }
        # `received` counts the packets that reach each user, and the RT users come first.
        columns_of_rt_received = columns.received[: self.constants.n_rt]
        self.info_columns = {
            "delivered": columns_of_totals[records.DELIVERED],
            "admitted": columns_of_totals[records.ADMITTED],
            "slot_power": columns_of_totals[records.SLOT_POWER],
            "rt_served": as_slice(columns_of_rt_received),
            "nrt_delivered": as_slice(columns.nrt_delivered),
            "power": as_slice(columns.power),
            "airtime": as_slice(columns.airtime),
            "costs": as_slice(columns.costs),
        }
        if columns.block_errors.size:
            self.info_columns["block_errors"] = as_slice(columns.block_errors)

    def restart(
        self,
        rows: Integers,
        scenario_indices: Integers,
        generators: list[Generator],
        start: str,
        reward: str,
    ) -> None:
        """Begin a new episode in the environments with the indices `rows`.

        Args:
            rows: the environments to restart.
            scenario_indices: for each of them, an index into `self.scenarios`.
            generators: for each of them, its random number generator.
            start: the kind of initial queues: "empty", "steady" or "random".
            reward: the kind of reward. The "steady" and "random" starts need it, because the
                queues can settle at higher levels under the "priced" reward.
        """
        self.paths.scenario_indices[rows] = scenario_indices
        named_states = self.named_states

        # Each environment draws one number that seeds its random sample path, and one per queue.
        # Only a random start uses the queues' numbers. They are always drawn, so that a seed gives
        # the same arrivals and channels for every kind of start.
        n_queues = named_states.queues.shape[1]
        draws = np.array([rng.random(1 + n_queues) for rng in generators])
        path_keys = draws[:, 0]
        queue_draws = draws[:, 1:]

        # Clear the queues, and start new sample paths.
        self.restart_empty(rows, generators, path_keys)

        # Fill in the initial queues and mean rates, one scenario at a time.
        for index in np.unique(scenario_indices).tolist():
            has_scenario = scenario_indices == index
            scenario_rows = rows[has_scenario]
            queues, mean_rates = starting_state(
                self.scenarios[index], start, reward, queue_draws[has_scenario]
            )
            named_states.queues[scenario_rows] = queues
            named_states.nrt_mean_rates[scenario_rows] = mean_rates
            self._update_fair_weights(self.scenarios[index], scenario_rows)

    def check_state(self, state: Any) -> Any:
        """Validate the `state` option of `reset`, and return it in the form `write_state` takes."""
        first_scenario, *other_scenarios = self.scenarios
        checked_state = state_option.check_state(state, first_scenario)
        # An episode may draw any of the scenarios, so the state must be valid in the others too.
        for scenario in other_scenarios:
            state_option.check_state(state, scenario)
        return checked_state

    def write_state(self, rows: Integers, state: Any) -> None:
        """Write a state from `check_state` into these rows, and update their fairness weights."""
        named_states = self.named_states
        scenario_indices = self.paths.scenario_indices[rows]
        for index in np.unique(scenario_indices).tolist():
            scenario_rows = rows[scenario_indices == index]
            state_option.write_state(state, self.all_constants[index], named_states, scenario_rows)
            self._update_fair_weights(self.scenarios[index], scenario_rows)

    def _update_fair_weights(self, scenario: Scenario, rows: Integers) -> None:
        """Set the NRT users' weights from their mean rates, if the scenario uses α-fairness."""
        if scenario.fairness:
            mean_rates = self.named_states.nrt_mean_rates[rows]
            weights = fair_weights(scenario.fairness, scenario.nrt_loads(), mean_rates)
            self.named_states.nrt_weights[rows] = weights

    def allowed(self) -> dict[str, Flags]:
        """Return the action masks for two parts of a discrete action.

        - "packets" is how many packets each RT user sends, which is at most the number waiting.
          Its mask is (environments, RT users, packet counts from 0).
        - "nrt_user" is the one NRT user to serve, which must have data, or 0 for none.
          Its mask is (environments, 1, 1 + NRT users).
        """
        named_states = self.named_states
        # At most one packet arrives per slot, and none waits for longer than its deadline.
        most_packets = self.constants.longest_deadline
        packet_counts = np.arange(most_packets + 1)
        n_waiting = waiting_packets(self.constants, named_states)  # (environments, RT users)
        has_packets = packet_counts <= n_waiting[..., None]

        queue_groups = by_kind(named_states.queues, self.constants.n_rt)
        backlogs = queue_groups.nrt  # (environments, NRT users)
        has_data = backlogs > 0
        # Prepend the choice 0 (no NRT user), which is always allowed.
        nrt_choices = np.insert(has_data, 0, True, axis=1)
        return {"packets": has_packets, "nrt_user": nrt_choices[:, None]}
