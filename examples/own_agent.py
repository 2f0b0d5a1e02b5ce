"""Write a custom scheduler and score it.

In each time slot, the scheduler chooses which real-time (RT) users to serve, and which one
non-real-time (NRT) user gets the remaining time. The goal is to maximise the NRT throughput while
delivering a target fraction of each RT user's packets.

To rank it with the baselines: lsched benchmark examples/own_agent.py:Opportunist max-weight
"""

import numpy as np

from lsched_gym import Scenario, evaluate, unpack


class Opportunist:
    """A simple rule that prefers users with good channels.

    It serves an RT user whose channel is good enough, and lowers that bar as the user falls behind
    its target. The remaining time goes to the NRT user with the largest backlog × channel gain.
    """

    def __init__(self, scenario):
        self.scenario = scenario

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        """Return the action for one observation or a batch, and the unchanged `state`.

        An action has a 0/1 flag for each RT user, followed by the number of the chosen NRT user.
        The signature is that of Stable-Baselines3; this rule needs only the observation.
        """
        slot = unpack(observation, self.scenario)  # splits the flat vector into named arrays

        # An RT user's debt is a virtual queue that grows while the user is behind its delivery
        # target. Send if the gain is above 1 / debt, where the 1 is a heuristic choice.
        rt_sends = slot.rt_debt * slot.rt_gains > 1

        nrt_weights = slot.nrt_backlog * slot.nrt_gains
        best_nrt_user = np.argmax(nrt_weights, axis=-1, keepdims=True)
        nrt_choice = 1 + best_nrt_user  # NRT users are numbered from 1; 0 means nobody

        action = np.concatenate([rt_sends, nrt_choice], axis=-1)
        return action, state


if __name__ == "__main__":
    scenario = Scenario()
    result = evaluate(Opportunist(scenario), scenario)
    print(f"{result.throughput:.2f} NRT packets a slot, {result.score:.1%} of the optimum")
