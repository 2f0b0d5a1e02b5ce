"""Write a scheduler and score it.

To rank it with the baselines: lsched benchmark examples/own_agent.py:Opportunist max-weight
"""

import numpy as np

from lsched_gym import Scenario, evaluate, unpack


class Opportunist:
    """Skips RT packets on poor channels until they are owed, and sends to the best buffer."""

    def __init__(self, scenario):
        self.scenario = scenario

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        now = unpack(observation, self.scenario)  # one observation, or a batch
        rt_set = now.rt_debt * now.rt_gains > 1
        nrt_user = 1 + np.argmax(now.nrt_backlog * now.nrt_gains, axis=-1, keepdims=True)
        return np.concatenate([rt_set, nrt_user], axis=-1), state


if __name__ == "__main__":
    scenario = Scenario()
    result = evaluate(Opportunist(scenario), scenario)
    print(f"{result.throughput:.2f} NRT packets a slot, {result.score:.1%} of the optimum")
