"""Outer-loop link adaptation, for the baselines (`AdaptsLinks`) and any agent (`OuterLoop`).

A scenario may have a *link*, a model of imperfect channel reports and lost blocks. A *back-off* is
the number of dB by which the transmitter lowers a reported gain before choosing a rate. The link
offers a fixed list of back-offs. The loop keeps a continuous *margin* for each user, which it
adapts from ACKs and NACKs until the block error rate (BLER) meets a target, and uses the back-off
nearest to that margin. See docs/4-reference/baselines.md, "Link adaptation".

If the link has a table of discrete rates (an MCS table), the transmitter rounds its rate down to an
entry, and uses only the power that this entry needs. A larger back-off may then keep the same
entry, which is sent with more power and is lost less often. Such an increase is *free* if that
power is negligible, or if the power budget's virtual queue (its accumulated overspending) is empty.
The loop takes every free increase.
"""

import reprlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lsched_gym.core.layout import IntegerActions
from lsched_gym.core.scenario import as_scenario
from lsched_gym.errors import InputValueError
from lsched_gym.evaluation.connection import connect, source_of_agent
from lsched_gym.evaluation.memory import AgentState
from lsched_gym.evaluation.result import Result
from lsched_gym.numerics import Flags, Floats, Integers
from lsched_gym.numerics.rows import values_at_indices
from lsched_gym.paper.step.records import SlotState
from lsched_gym.paper.step.search.rules import ERROR_TARGET, outer_loop, raise_free_backoffs

from .base import Baseline

# A margin this close to its limit counts as saturated. Even a saturated margin does not stay
# exactly at the limit, because each ACK lowers it a little.
_NEAR_LIMIT_DB = 1.0
# The margin's step on an ACK grows as target / (1 − target), so the target must stay below 1.
_HIGHEST_TARGET = 0.999


class AdaptsLinks(Baseline):
    """Each user's back-off follows a margin that rises by 0.5 dB on a NACK, and falls on an ACK.

    A larger back-off is used if it costs neither rate nor scarce power. The margins are the last
    entry of `predict`'s state.
    """

    # If the error target was tuned, a sentence that says so. It is added to evaluation results.
    tuning_note: str | None = None

    def __init__(
        self,
        env_or_scenario: Any = None,
        *,
        error_target: float = ERROR_TARGET,
        backoff_db: float | None = None,
    ) -> None:
        """Build the agent for a scenario.

        Args:
            env_or_scenario: An environment, wrapped or vector; or a `Scenario`, a preset's name or
                a file. None is the default scenario.
            error_target: The BLER that the outer loop aims at. It does not count the link's
                `block_loss`, the share of blocks that are lost at any SNR.
            backoff_db: One of the link's back-offs, to be used always in place of the outer loop.

        Raises:
            ValueError: If an argument is out of range, or a wrapper changes the agent's actions.
        """
        super().__init__(env_or_scenario)
        link = self.scenario.link_tables()
        self._backoffs_db = np.array(link.backoffs_db if link else [0.0])
        if not 0 < error_target < 1:
            raise InputValueError(f"error_target must be above 0 and below 1; got {error_target!r}")
        if backoff_db and not link:
            raise InputValueError(
                f"a back-off of {backoff_db!r} dB needs a link; the scenario has none"
            )
        if backoff_db is not None and backoff_db not in self._backoffs_db.tolist():
            listed = ", ".join(f"{backoff:g}" for backoff in self._backoffs_db)
            raise InputValueError(
                f"backoff_db must be one of the link's back-offs ({listed}); got {backoff_db!r}"
            )
        self.error_target: float = float(error_target)
        self.backoff_db: float | None = backoff_db
        # `block_loss` is the probability of a loss at any SNR, which no back-off can prevent. So
        # `error_target` applies only to the remaining blocks.
        block_losses = np.full(self.scenario.n_users, link.block_loss if link else 0.0)
        error_targets = block_losses + (1 - block_losses) * error_target
        self._error_targets = error_targets.clip(max=_HIGHEST_TARGET)

    def _initial_loop_state(self) -> AgentState:
        """For each user, whether its last back-off was raised for free, and its margin in dB."""
        n_users = self.scenario.n_users
        return np.zeros(n_users, np.bool_), np.zeros(n_users)

    def _adapt(
        self, slots: SlotState, state: AgentState
    ) -> tuple[AgentState, Integers, tuple[Flags, Floats]]:
        """Update the margins from the last slot's ACKs and NACKs, and choose the back-offs.

        Args:
            slots: Each environment's current slot: its gains, queues, ACKs and NACKs, in one row.
            state: The state of `predict`.

        Returns:
            The entries of `state` that are not the loop's; the (environments, users) back-offs, as
            indices into the link's list; and the loop's next state.
        """
        # The loop's two entries come last. The others belong to the scheduler or the wrapped agent.
        inner_state = state[:-2]
        was_raised, margins = state[-2:]
        if self.backoff_db is not None or not self._is_link_imperfect:
            fixed_db = self.backoff_db or 0  # without a link, the only back-off is 0 dB
            fixed_index = self._backoffs_db.searchsorted(fixed_db)
            return inner_state, np.full(margins.shape, fixed_index), (was_raised, margins)

        has_mcs_table = self._constants.n_mcs > 0
        if has_mcs_table:
            # Ignore the feedback of blocks that were sent with a free increase, because it does not
            # show whether the margin itself is large enough.
            slots.acks[was_raised] = 0
            slots.nacks[was_raised] = 0
        margins, needed_backoffs = outer_loop(
            self._constants, slots, margins, self._backoffs_db, self._error_targets
        )
        if not has_mcs_table:
            # Without a table every back-off costs some rate, so none is free.
            return inner_state, needed_backoffs, (was_raised, margins)

        backoffs = needed_backoffs.copy()
        flat_states = slots.values  # all fields of `slots`, as (environments, state size)
        raise_free_backoffs(self._constants, self._link, flat_states, backoffs)  # in place
        is_raised = backoffs > needed_backoffs
        return inner_state, backoffs, (is_raised, margins)

    def _explain_result(self, result: Result, state: Any) -> list[str]:
        """Return notes for an evaluation: the tuned target, and users whose margin is saturated."""
        notes = [self.tuning_note] if self.tuning_note else []
        runs_the_loop = len(self._backoffs_db) > 1 and self.backoff_db is None
        if not runs_the_loop or state is None:
            return notes

        limit_db = self._backoffs_db[-1]
        margins = state[-1]  # (runs, users)
        mean_margins = margins.mean(axis=0)
        is_at_limit = mean_margins > limit_db - _NEAR_LIMIT_DB
        misses_target = np.array(result.block_error_rates, float) > self._error_targets
        stuck_users = np.flatnonzero(misses_target & is_at_limit).tolist()
        if stuck_users:
            notes.append(
                f"The outer loop's margin sits at its limit of {limit_db:g} dB for users "
                f"{reprlib.repr(stuck_users)}, whose BLER stays above its target. Give the link "
                "larger backoffs_db, or the agent a higher error target."
            )
        return notes


class OuterLoop(AdaptsLinks):
    """Gives any agent the link adaptation of the baselines.

    The agent sees the plain observation. Its action may leave out the back-offs; any that it has
    are replaced.

    Args:
        agent: Anything that `evaluate` takes, if it returns an unwrapped environment's actions.
        scenario: An environment, a `Scenario`, a preset's name or a file. None takes it from
            `agent`.
        error_target: The BLER that the loop aims at, not counting the link's `block_loss`.
        backoff_db: One of the link's back-offs, to be used always in place of the loop.
        normalize: The agent's observation normalisation statistics, as `evaluate` takes them.

    Raises:
        TypeError: If `agent` is not an agent.
        ValueError: If an argument is out of range, or the agent was trained behind a wrapper.
    """

    def __init__(
        self,
        agent: Any,
        scenario: Any = None,
        *,
        error_target: float = ERROR_TARGET,
        backoff_db: float | None = None,
        normalize: Any = None,
    ) -> None:
        if scenario is None:
            scenario = as_scenario(source_of_agent(agent))
        super().__init__(scenario, error_target=error_target, backoff_db=backoff_db)
        # `connect` works out which environment and wrappers the agent needs. It infers the
        # environment from the agent's action space, so only an agent without one needs an id.
        env_id = None if hasattr(agent, "action_space") else self._env_id
        connection = connect(agent, self.scenario, env_id=env_id, normalize=normalize)
        agent_needs_wrappers = bool(connection.make_env)
        env_has_action_wrapper = bool(self._action_encoding)
        if agent_needs_wrappers or env_has_action_wrapper:
            raise InputValueError("OuterLoop needs an agent with plain observations and actions")
        self._action_layout = self._model.action(connection.env_id)
        self.action_space = self._action_layout.space()
        self._caller = connection.caller  # calls any kind of agent through one interface

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = False,
        action_masks: ArrayLike | None = None,
    ) -> tuple[NDArray[Any], Any]:
        """Ask the agent for its actions, and put the loop's back-offs into them.

        The arguments and the result are those of a baseline's `predict`. The wrapped agent is
        passed only the arguments that it accepts.
        """
        observations, batch_shape = self._observation_layout.as_batch(observation)
        n_envs = len(observations)  # one row for each environment

        def act(state: AgentState, is_first: Flags) -> tuple[NDArray[Any], AgentState]:
            slots = self._decode(observations)  # back into gains, queues, ACKs and NACKs
            inner_state, backoffs, loop_state = self._adapt(slots, state)
            (agent_state,) = inner_state  # the wrapped agent's state is its only entry
            answer, agent_state = self._caller.act(
                observations,
                state=agent_state,
                episode_start=is_first,
                deterministic=deterministic,
                action_masks=action_masks,
            )
            actions = np.reshape(answer, (n_envs, -1))
            return self._with_backoffs(actions, backoffs), (agent_state, *loop_state)

        # `_advance` calls `act`, after restarting the state of any episode that has just begun.
        actions, state = self._advance(act, n_envs, state, episode_start)
        return actions.reshape(*batch_shape, -1), state

    def _initial_state(self) -> AgentState:
        """Return the wrapped agent's initial state, None, followed by the loop's entries."""
        return None, *self._initial_loop_state()

    def _with_backoffs(self, actions: NDArray[Any], backoffs: Integers) -> NDArray[Any]:
        """Append the back-offs to each action, or replace those that it has.

        An action of any other length is left as it is, for the environment to refuse.
        """
        segment = self._action_layout.segments["backoffs"]  # the last columns of a full action
        n_other_columns = segment.start
        has_valid_length = actions.shape[1] in (n_other_columns, self._action_layout.size)
        if not segment.size or not has_valid_length:
            return actions
        without_backoffs = actions[:, :n_other_columns]
        if isinstance(self._action_layout, IntegerActions):
            return np.hstack([without_backoffs, backoffs])
        # In a continuous action, each back-off's index is encoded as a value from −1 to 1.
        backoff_levels = values_at_indices(backoffs, len(self._backoffs_db))
        return np.hstack([without_backoffs, backoff_levels])
