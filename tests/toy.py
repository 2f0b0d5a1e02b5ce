"""A third model, built on the seam alone: each slot serves one RT user's packet, or one NRT user.

The NRT user always has data, and its rate is 1 or 3 with equal chances.
"""

import numpy as np

from lsched_gym.core.layout import ObservationLayout, Segment, WholeActions
from lsched_gym.core.model import Bound, ByKind, Model, Record, Simulator, mean_over_slots
from lsched_gym.core.optimum import Optimum, Prices
from lsched_gym.core.registry import register
from lsched_gym.core.scenario import BaseScenario, Problem
from lsched_gym.core.single import SingleEnv
from lsched_gym.core.vector import BatchEnv

PACKET, RATE, DEBT = range(3)  # the columns of a state
SERVED, CARRIED, COST = range(3)  # and of an outcome
LOAD = 10.0


class ToyScenario(BaseScenario):
    model = "toy"
    chance: float = 0.5
    target: float = 0.8
    has_bound: bool = False

    def problem(self):
        lists = [self.target], [self.chance], [LOAD], []
        return Problem(
            *map(np.array, lists), fairness=0, debt_unit=10, settling_slots=100, longest_deadline=1
        )


class ToySimulator(Simulator):
    def __init__(self, scenario, n_envs):
        self.scenario, self.states, self.rngs = scenario, np.zeros((n_envs, 3)), [None] * n_envs
        self.outcome_size, self.reward_columns = 3, {"priced": CARRIED}
        self.info_columns = {"costs": slice(COST, None)}

    def draw(self, rows):
        for row in rows:
            arrives, is_good = self.rngs[row].random(2) < (self.scenario.chance, 0.5)
            self.states[row, :DEBT] = arrives, 1 + 2 * is_good

    def restart(self, rows, scenarios, generators, start, reward):
        for row, rng in zip(rows, generators, strict=True):
            self.rngs[row], self.states[row] = rng, 0
        self.draw(rows)

    def observe(self):
        return self.states.astype(np.float32)

    def step(self, actions, ending=False):
        packets, rates, debts = self.states.T
        served, carried = packets * (actions[:, 0] == 1), rates * (actions[:, 0] == 2)
        costs = packets * self.scenario.target - served
        debts[:] = np.maximum(debts + costs, 0)
        self.draw(np.flatnonzero(~np.broadcast_to(ending, len(actions))))
        return self.observe(), np.column_stack([served, carried, costs])


class ToyBound(Bound):
    """For a target above a half, where the last packet that is served costs a slot of rate 3."""

    def losses(self, plays):
        return mean_over_slots(map(self.slot_losses, plays))

    def slot_losses(self, play):
        states, outcomes = play.states[:-1], play.outcomes
        best = np.maximum(3 * states[..., PACKET], states[..., RATE])
        return {"choices": best - 3 * outcomes[..., SERVED] - outcomes[..., CARRIED]}


class ToyModel(Model):
    scenario_type, env_ids = ToyScenario, ("Toy-v0",)

    def observation(self):
        rows = ("packet", "rt", "flag"), ("rate", "nrt", "amount"), ("debt", "rt", "debt")
        return ObservationLayout(*(Segment(*row, (1,), 1e9) for row in rows))

    def action(self, env_id):
        return WholeActions("a user, or 0", Segment("user", "cell", "user", (1,), 2))

    @classmethod
    def simulator(cls, scenarios, n_envs, env_id):
        return ToySimulator(scenarios[0], n_envs)

    def queues(self, states):
        return ByKind(states[:, DEBT:], 0 * states[:, :1], states[:, :0])

    def record(self, play):
        packets, (served, carried, _) = play.states[:-1, :, :1], np.split(play.outcomes, 3, 2)
        rt, nrt = (packets, packets - served, served[..., None]), [0 * served + LOAD] * 2
        unused = 0 * served, 0 * served, served[..., :0], served[..., :0]
        unused += served[..., 0], carried[..., 0] > 0
        return Record(*[carried[..., 0]] * 2, served[..., :0], *rt, *nrt, carried, *unused)

    def solve(self):
        chance, target = self.scenario.chance, self.scenario.target
        figures = {"throughput": 2 + chance * (1 - 3 * target), "nrt_weights": (1.0,)}
        best = Optimum(feasible=True, prices=Prices((3.0,), (1.0,)), **figures)
        return ToyBound(best) if self.scenario.has_bound else None


class ToyEnv(SingleEnv):
    env_id = "Toy-v0"


class ToyVectorEnv(BatchEnv):
    env_id = "Toy-v0"


register(ToyModel, {ToyEnv: ToyVectorEnv})


def rt_first(observation):
    return [1 if observation[PACKET] else 2]


def nrt_only(observation):
    return [2]


def by_debt(observation):
    return [1 if observation[PACKET] and observation[DEBT] > observation[RATE] else 2]
