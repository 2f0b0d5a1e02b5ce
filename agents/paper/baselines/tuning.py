"""Tune an agent's error target by grid search, for an agent name such as `edf@tuned`.

The error target is the block error rate that the agent's link adaptation aims at, by choosing a
back-off (a rate margin) for each user.
"""

from collections.abc import Callable
from functools import partial

from lsched_gym import Scenario
from lsched_gym.core.cache import cached_on_disk
from lsched_gym.core.model import model_of
from lsched_gym.evaluation.connection import connect
from lsched_gym.evaluation.protocol import FIRST_TUNING_SEED, measure
from lsched_gym.paper.envs.layouts import DISCRETE_ENV_ID

from .outer_loop import AdaptsLinks

ERROR_TARGETS = (0.01, 0.02, 0.05, 0.1, 0.2)
_SEEDS = 10  # the number of runs for each candidate target
_SLOTS = 5000  # the number of measured slots in each run


def tuned(make_agent: Callable[..., AdaptsLinks], scenario: Scenario) -> AdaptsLinks:
    """Return the agent with the best error target, tuned on seeds that no evaluation uses."""
    # `model_of` describes the scenario's observations and actions. The discrete action is looked at
    # only to learn whether the agent has any back-offs to set.
    action_layout = model_of(scenario).action(DISCRETE_ENV_ID)
    n_backoffs = action_layout.segments["backoffs"].size
    if n_backoffs == 0:  # nothing to tune
        return make_agent(scenario)
    search = partial(_best_target, make_agent, scenario)
    # Reuse the result of an earlier search. This is skipped if the agent, the scenario or a part
    # such as its channel is of a user's own class, because the cache cannot tell when that changes.
    target = cached_on_disk("error target", scenario, compute=search, agent_class=make_agent)
    agent = make_agent(scenario, error_target=target)
    agent.tuning_note = f"Its error target was tuned to {target:g}."
    return agent


def _best_target(make_agent: Callable[..., AdaptsLinks], scenario: Scenario) -> float:
    """Evaluate every candidate in `ERROR_TARGETS`, and return the best one."""

    def merit(target: float) -> tuple[float, float]:
        """Return the score, and as a tie-break the lowest delivery ratio of any real-time user."""
        agent = make_agent(scenario, error_target=target)
        connection = connect(agent)  # the agent, paired with the environment in which it runs
        label = f"Trying an error target of {target:g}"
        # With burn_in=None, measuring starts once the simulation has settled.
        result, _ = measure(
            connection, _SEEDS, _SLOTS, burn_in=None, label=label, first_seed=FIRST_TUNING_SEED
        )
        score = result.score
        if score is None or not result.feasible:  # a missed constraint forfeits the score
            score = 0
        lowest_delivery = min(result.delivery, default=0)
        return score, lowest_delivery

    return max(ERROR_TARGETS, key=merit)
