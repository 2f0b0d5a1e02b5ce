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
        """Return the action for one observation, or those for a batch, and the unused state.

        An action has a flag for each real-time (RT) user that sends, and then the non-real-time
        (NRT) user that gets the rest of the slot.
        """
        slot = unpack(observation, self.scenario)

        # An RT user's debt is its virtual queue, which grows while it is behind its target.
        rt_sends = slot.rt_debt * slot.rt_gains > 1

        nrt_weights = slot.nrt_backlog * slot.nrt_gains
        best_nrt_user = np.argmax(nrt_weights, axis=-1, keepdims=True)
        nrt_choice = 1 + best_nrt_user  # 0 would serve nobody

        action = np.concatenate([rt_sends, nrt_choice], axis=-1)
        return action, state


if __name__ == "__main__":
    scenario = Scenario()
    result = evaluate(Opportunist(scenario), scenario)
    print(f"{result.throughput:.2f} NRT packets a slot, {result.score:.1%} of the optimum")
