"""A third model, built on the seam alone: each slot serves one RT user's packet, or one NRT user.

The NRT user always has data, and its rate is 1 or 3 with equal chances.
"""

import numpy as np

from lsched_gym.core.layout import IntegerActions, ObservationLayout, Segment
from lsched_gym.core.model import Bound, ByKind, Model, Record, Simulator, mean_over_slots
from lsched_gym.core.optimum import Optimum, Prices
from lsched_gym.core.registry import register
from lsched_gym.core.scenario import BaseScenario, Problem
from lsched_gym.core.single import SingleEnv
from lsched_gym.core.vector import BatchEnv

PACKET, RATE, DEBT = range(3)  # the columns of a state
SERVED, CARRIED, COST = range(3)  # and of an outcome
SERVE_RT = 1  # the actions, beside 0 for an idle slot
SERVE_NRT = 2
LOW_RATE = 1.0
HIGH_RATE = 3.0
LOAD = 10.0  # of the NRT user: more than any slot carries


class ToyScenario(BaseScenario):
    model = "toy"
    chance: float = 0.5  # that an RT packet arrives in a slot
    target: float = 0.8
    has_bound: bool = False

    def problem(self):
        return Problem(
            delivery_targets=np.array([self.target]),
            rt_rates=np.array([self.chance]),
            nrt_loads=np.array([LOAD]),
            power_budgets=np.array([]),
            fairness=0,
            debt_unit=10,
            settling_slots=100,
            longest_deadline=1,
        )


class ToySimulator(Simulator):
    def __init__(self, scenario, n_envs):
        self.scenario = scenario
        self.states = np.zeros((n_envs, 3))
        self.rngs = [None] * n_envs
        self.outcome_size = 3
        self.reward_columns = {"priced": CARRIED}
        self.info_columns = {"costs": slice(COST, None)}

    def draw(self, rows):
        """Draw the next slot's RT packet and NRT rate in these environments."""
        for row in rows:
            packet_draw, rate_draw = self.rngs[row].random(2)
            self.states[row, PACKET] = packet_draw < self.scenario.chance
            self.states[row, RATE] = HIGH_RATE if rate_draw < 0.5 else LOW_RATE

    def restart(self, rows, scenarios, generators, start, reward):
        for row, rng in zip(rows, generators, strict=True):
            self.rngs[row] = rng
            self.states[row] = 0
        self.draw(rows)

    def observe(self):
        return self.states.astype(np.float32)

    def step(self, actions, will_restart=False):
        packets, rates, debts = self.states.T
        served = np.where(actions[:, 0] == SERVE_RT, packets, 0)
        carried = np.where(actions[:, 0] == SERVE_NRT, rates, 0)
        costs = packets * self.scenario.target - served
        debts[:] = np.maximum(debts + costs, 0)
        goes_on = ~np.broadcast_to(will_restart, len(actions))
        self.draw(np.flatnonzero(goes_on))
        return self.observe(), np.column_stack([served, carried, costs])


class ToyBound(Bound):
    """For a target above a half, where the last packet that is served costs a slot of rate 3."""

    def losses(self, plays):
        return mean_over_slots(map(self.slot_losses, plays))

    def slot_losses(self, play):
        states = play.states[:-1]
        best_worth = np.maximum(HIGH_RATE * states[..., PACKET], states[..., RATE])
        worth = HIGH_RATE * play.outcomes[..., SERVED] + play.outcomes[..., CARRIED]
        return {"choices": best_worth - worth}


class ToyModel(Model):
    scenario_type = ToyScenario
    env_ids = ("Toy-v0",)

    def observation(self):
        return ObservationLayout(
            Segment("packet", "rt", "flag", shape=(1,), highest=1e9),
            Segment("rate", "nrt", "amount", shape=(1,), highest=1e9),
            Segment("debt", "rt", "debt", shape=(1,), highest=1e9),
        )

    def action(self, env_id):
        user = Segment("user", "shared", "user", shape=(1,), highest=SERVE_NRT)
        return IntegerActions("a user, or 0", user)

    @classmethod
    def simulator(cls, scenarios, n_envs, env_id):
        return ToySimulator(scenarios[0], n_envs)

    def queues(self, states):
        n_envs = len(states)
        return ByKind(rt=states[:, DEBT:], nrt=np.zeros((n_envs, 1)), power=np.zeros((n_envs, 0)))

    def record(self, play):
        # Each of these is (slots, runs, users), and there is one user of each kind.
        packets = play.states[:-1, :, [PACKET]]
        served = play.outcomes[..., [SERVED]]
        carried = play.outcomes[..., [CARRIED]]
        zeros = np.zeros_like(carried)
        empty = zeros[..., :0]
        throughput = carried[..., 0]
        return Record(
            reward=throughput,
            throughput=throughput,
            power=empty,
            rt_arrived=packets,
            rt_expired=packets - served,
            rt_delivered=served[..., None],
            nrt_arrived=zeros + LOAD,
            nrt_admitted=zeros + LOAD,
            nrt_delivered=carried,
            nrt_joined=zeros,
            nrt_waiting=zeros,
            blocks=empty,
            block_errors=empty,
            rt_load=served[..., 0],
            nrt_load=throughput > 0,
            signals=empty,
            noises=empty,
            airtimes=empty,
            rates=empty,
        )

    def solve(self):
        if not self.scenario.has_bound:
            return None
        throughput = 2 + self.scenario.chance * (1 - HIGH_RATE * self.scenario.target)
        prices = Prices(rt=(HIGH_RATE,), nrt=(1.0,))
        optimum = Optimum(feasible=True, throughput=throughput, prices=prices, nrt_weights=(1.0,))
        return ToyBound(optimum)


class ToyEnv(SingleEnv):
    env_id = "Toy-v0"


class ToyVectorEnv(BatchEnv):
    env_id = "Toy-v0"


register(ToyModel, {ToyEnv: ToyVectorEnv})


def rt_first(observation):
    return [SERVE_RT if observation[PACKET] else SERVE_NRT]


def nrt_only(observation):
    return [SERVE_NRT]


def by_debt(observation):
    if observation[PACKET] and observation[DEBT] > observation[RATE]:
        return [SERVE_RT]
    return [SERVE_NRT]
