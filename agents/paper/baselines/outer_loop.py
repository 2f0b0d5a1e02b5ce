"""Outer-loop link adaptation: the rules' own, and the same around any other agent."""

import reprlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lsched_gym.core.layout import WholeActions
from lsched_gym.core.scenario import as_scenario
from lsched_gym.errors import InputError
from lsched_gym.evaluation.connection import connect, own_source
from lsched_gym.evaluation.memory import AgentState
from lsched_gym.evaluation.result import Result
from lsched_gym.numerics import Flags, Floats, Integers
from lsched_gym.numerics.rows import values_of
from lsched_gym.paper.step.records import Slots
from lsched_gym.paper.step.search.rules import ERROR_TARGET, outer_loop, raise_free_backoffs

from .base import Baseline

_NEAR_LIMIT_DB = 1.0  # a margin that presses on its limit still falls a little on each ACK
_HIGHEST_TARGET = 0.999  # where every block is lost, a target of 1 would give endless steps


class AdaptsLinks(Baseline):
    """Each user's back-off follows a margin that rises by 0.5 dB on a NACK, and falls on an ACK.

    A larger back-off is taken where it costs nothing. The margins are the last entry of
    `predict`'s state.
    """

    tuning_note: str | None = None  # what a command chose for it, for the notes of its result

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
            error_target: On a link, the BLER that the outer loop aims at, above the `block_loss`.
            backoff_db: One of the link's back-offs, to be used always in place of the outer loop.

        Raises:
            ValueError: If an argument is out of range, or a wrapper changes the agent's actions.
        """
        super().__init__(env_or_scenario)
        link = self.scenario.link_tables()
        self._backoffs_db = np.array(link.backoffs_db if link else [0.0])
        if not 0 < error_target < 1:
            raise InputError(f"error_target must be above 0 and below 1; got {error_target!r}")
        if backoff_db and not link:
            raise InputError(f"a back-off of {backoff_db!r} dB needs a link; the scenario has none")
        if backoff_db is not None and backoff_db not in self._backoffs_db.tolist():
            listed = ", ".join(f"{each:g}" for each in self._backoffs_db)
            raise InputError(
                f"backoff_db must be one of the link's back-offs ({listed}); got {backoff_db!r}"
            )
        self.error_target: float = float(error_target)
        self.backoff_db: float | None = backoff_db
        # No back-off saves the blocks that are lost whatever the SNR.
        floors = np.full(self.scenario.n_users, link.block_loss if link else 0.0)
        self._error_targets = (floors + (1 - floors) * error_target).clip(max=_HIGHEST_TARGET)

    def _first_loop_state(self) -> AgentState:
        """Whether each user's last back-off was raised, and its margin."""
        n_users = self.scenario.n_users
        return np.zeros(n_users, np.bool_), np.zeros(n_users)

    def _adapt(
        self, slots: Slots, state: AgentState
    ) -> tuple[AgentState, Integers, tuple[Flags, Floats]]:
        """The rest of the state, each user's back-off, and the loop's own next state."""
        rest = state[:-2]
        was_raised, margins = state[-2:]
        if self.backoff_db is not None or not self._has_link:
            fixed = np.full(margins.shape, self._backoffs_db.searchsorted(self.backoff_db or 0))
            return rest, fixed, (was_raised, margins)
        if self._cell.n_mcs:  # a block with a larger back-off says nothing of the margin
            slots.acks[was_raised] = slots.nacks[was_raised] = 0
        margins, needed = outer_loop(
            self._cell, slots, margins, self._backoffs_db, self._error_targets
        )
        if not self._cell.n_mcs:  # every back-off costs some rate
            return rest, needed, (was_raised, margins)
        backoffs = needed.copy()
        raise_free_backoffs(self._cell, self._link, slots.values, backoffs)
        return rest, backoffs, (backoffs > needed, margins)

    def _explain_result(self, result: Result, state: Any) -> list[str]:
        notes = [self.tuning_note] if self.tuning_note else []
        if len(self._backoffs_db) > 1 and self.backoff_db is None and state is not None:
            errors, limit = np.array(result.block_error_rates, float), self._backoffs_db[-1]
            is_stuck = (errors > self._error_targets) & (state[-1].mean(0) > limit - _NEAR_LIMIT_DB)
            if users := np.flatnonzero(is_stuck).tolist():
                notes.append(
                    f"The outer loop's margin sits at its limit of {limit:g} dB for users "
                    f"{reprlib.repr(users)}, whose BLER stays above its target. Give the link "
                    "larger backoffs_db, or the agent a higher error target."
                )
        return notes


class OuterLoop(AdaptsLinks):
    """Gives any agent the link adaptation of the baselines.

    The agent sees the plain observation. Its action may leave out the back-offs; any that it has
    are replaced.

    Args:
        agent: Anything that `evaluate` takes, with an environment's own actions.
        scenario: An environment, a `Scenario`, a preset's name or a file. None is the agent's own.
        error_target: The BLER that the loop aims at, above the link's `block_loss`.
        backoff_db: One of the link's back-offs, to be used always in place of the loop.
        normalize: The agent's statistics, as `evaluate` takes them.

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
            scenario = as_scenario(own_source(agent))
        super().__init__(scenario, error_target=error_target, backoff_db=backoff_db)
        env_id = None if hasattr(agent, "action_space") else self._env_id
        connection = connect(agent, self.scenario, env_id=env_id, normalize=normalize)
        if connection.make_env or self._form:
            raise InputError("OuterLoop needs an agent with plain observations and actions")
        self._actions = self._model.action(connection.env_id)
        self.action_space = self._actions.space()
        self._caller = connection.caller

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = False,
        action_masks: ArrayLike | None = None,
    ) -> tuple[NDArray[Any], Any]:
        """As a baseline's `predict`. The agent gets the arguments that it takes."""
        rows, shape = self._observation.as_batch(observation)

        def act(state: AgentState, is_first: Flags) -> tuple[NDArray[Any], AgentState]:
            (agent_state,), backoffs, loop_state = self._adapt(self._decode(rows), state)
            answer, agent_state = self._caller.act(
                rows,
                state=agent_state,
                episode_start=is_first,
                deterministic=deterministic,
                action_masks=action_masks,
            )
            actions = np.reshape(answer, (len(rows), -1))
            return self._with_backoffs(actions, backoffs), (agent_state, *loop_state)

        actions, state = self._advance(act, len(rows), state, episode_start)
        return actions.reshape(*shape, -1), state

    def _first_state(self) -> AgentState:
        return None, *self._first_loop_state()

    def _with_backoffs(self, actions: NDArray[Any], backoffs: Integers) -> NDArray[Any]:
        entries = self._actions.segments["backoffs"]
        if entries.size and actions.shape[1] in (entries.start, self._actions.size):
            is_whole = isinstance(self._actions, WholeActions)
            chosen = backoffs if is_whole else values_of(backoffs, len(self._backoffs_db))
            actions = np.hstack([actions[:, : entries.start], chosen])
        return actions
