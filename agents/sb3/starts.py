"""A training wrapper that widens the range of the initial virtual queues.

A real-time (RT) user's virtual queue counts how far it is behind its delivery target, and is part
of the observation. The environment starts each episode with random queue lengths.
"""

from typing import Any

import numpy as np

from lsched_gym.numerics import Observations
from lsched_gym.wrappers.base import TrainingWrapper

# The environment's random initial queues are multiplied by a factor between these two.
_LOWEST_FACTOR = 0.7
_HIGHEST_FACTOR = 2.2
# The first episodes may start with shorter queues. A short queue makes a missed packet cheap, which
# teaches the policy to skip a packet in a deep fade. Without this, some runs never learn that.
_N_EARLY_EPISODES = 2
_LOWEST_EARLY_FACTOR = 0.2


class WiderStarts(TrainingWrapper):
    """Scales the initial virtual queues of the RT users whose deadline is longer than one slot.

    An episode is too short for a virtual queue to reach its steady-state length, and the random
    start only estimates that length. Without this wrapper, a policy whose queues settle outside
    the range of the starts would act on inputs that it never saw in training.

    Only `reset` scales the queues, and it does so in every environment at once. So all environments
    must end their episodes in the same step, after which `VecEnvAdapter` calls `reset`. See
    docs/5-background/learner.md.
    """

    _n_episodes = 0  # the number of episodes begun so far, the same in every environment

    def _scale_queues(self) -> Observations:
        """Scale each environment's queues by a log-uniform factor, and return new observations."""
        vector_env: Any = self.env.unwrapped
        simulator = vector_env.episodes.simulator
        # One draw from each environment's own generator.
        uniforms = np.array([rng.random() for rng in vector_env.call("np_random")])
        is_early = self._n_episodes <= _N_EARLY_EPISODES
        lowest_factor = _LOWEST_EARLY_FACTOR if is_early else _LOWEST_FACTOR
        factors = lowest_factor * (_HIGHEST_FACTOR / lowest_factor) ** uniforms

        # A model holds an environment's scenario, and knows where the queues are in its state.
        model = vector_env.episodes.models[0]  # the first environment's is used for all
        can_wait = model.scenario.deadlines() > 1  # (RT users,)
        rt_queues = model.queues(simulator.states).rt  # (environments, RT users), a view
        rt_queues[:, can_wait] *= factors[:, None]
        observations: Observations = simulator.observe()
        return observations

    def reset(self, **options: Any) -> tuple[Any, dict[str, Any]]:
        _, info = self.env.reset(**options)
        self._n_episodes += 1
        return self._scale_queues(), info
