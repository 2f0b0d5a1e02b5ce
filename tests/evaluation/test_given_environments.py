"""An environment that is given to `evaluate` is measured as it is, or refused by name."""

from functools import partial

import gymnasium as gym
import pytest
from gymnasium import wrappers
from helpers import TINY
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecEnvWrapper, VecMonitor

from lsched_agents import LambertStrict
from lsched_gym import Scenario, evaluate
from lsched_gym.paper.envs.environments import LambertSchedEnv

CELL = Scenario(**TINY, nrt_batch=2, delivery_target=0.85)
SIZE = {"seeds": 3, "slots": 1200, "burn_in": 400}
AGENT = LambertStrict(CELL)
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def make(wrap=gym.Wrapper):
    return wrap(gym.make("lsched_gym:LambertSched-v0", scenario=CELL))


class Silent(gym.Wrapper):
    """It only starts late, so a brief trial would take it for harmless."""

    slots = 0

    def step(self, action):
        self.slots += 1
        return self.env.step(action * (self.slots <= 400))


class Counts(gym.Wrapper):
    steps = 0

    def step(self, action):
        self.steps += 1
        obs, reward, *rest = self.env.step(action)
        return obs, -reward, *rest


class Loses(gym.Wrapper):
    def step(self, action):
        *answer, info = self.env.step(action)
        return *answer, info | {"delivered": 0.7 * info["delivered"]}


class Refills(LambertSchedEnv):
    def step(self, action):
        self.episodes.simulator.slots.queues[:, 3:5] = 9
        return super().step(action)


FORMS = {
    "itself": lambda wrap: make(wrap),
    "function": lambda wrap: partial(make, wrap),
    "sync": lambda wrap: gym.vector.SyncVectorEnv([partial(make, wrap)] * 2),
    "async": lambda wrap: gym.vector.AsyncVectorEnv([partial(make, wrap)]),
    "dummy": lambda wrap: VecMonitor(DummyVecEnv([partial(make, wrap)])),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.slow
def test_a_wrapper_that_sends_nothing_is_measured(form):
    result = evaluate(AGENT, FORMS[form](Silent), **SIZE)
    assert (result.throughput, result.status) == (0, "infeasible")


def test_late_observations_are_measured_as_a_plain_loop_does():
    late = partial(wrappers.DelayObservation, delay=1)
    env, total = late(gym.make("LambertSched-v0", scenario=CELL, start="empty")), 0
    obs, _ = env.reset(seed=2**62)
    for _ in range(500):
        obs, *_, info = env.step(AGENT.predict(obs)[0])
        total += info["delivered"]
    result = evaluate(AGENT, make(late), seeds=1, slots=500, burn_in=0)
    assert result.throughput == pytest.approx(total / 500) and not result.feasible


@pytest.mark.slow
def test_wrappers_that_record_or_change_rewards_change_nothing_and_are_left_untouched(tmp_path):
    expected = evaluate(AGENT, **SIZE)
    inner = Monitor(wrappers.RecordEpisodeStatistics(make()), str(tmp_path / "log"))
    env = Counts(wrappers.ClipReward(inner, -1, 1))
    assert evaluate(AGENT, env, **SIZE) == expected and expected.score
    assert (env.steps, inner.total_steps) == (0, 0)

    class Doubles(gym.vector.VectorWrapper):
        def step(self, actions):
            obs, rewards, *rest = self.env.step(actions)
            return obs, 2 * rewards, *rest

    class Passes(VecEnvWrapper):
        def reset(self):
            return self.venv.reset()

        def step_wait(self):
            return self.venv.step_wait()

    batch = gym.make_vec("LambertSched-v0", 2, scenario=CELL)
    for envs in (Doubles(batch), Passes(DummyVecEnv([make]))):
        assert evaluate(AGENT, envs, **SIZE) == expected


@pytest.mark.slow
def test_changed_dynamics_get_figures_but_no_score():
    plain, lossy = evaluate(AGENT, **SIZE), evaluate(AGENT, make(Loses), **SIZE)
    assert lossy.throughput == pytest.approx(0.7 * plain.throughput)
    for result in (lossy, evaluate(AGENT, Refills(CELL), **SIZE)):
        assert result.score is None and "changes the dynamics" in " ".join(result.notes)


def test_what_cannot_be_copied_is_refused_by_name(tmp_path):
    class Mutes(gym.vector.VectorActionWrapper):
        def actions(self, actions):
            return 0 * actions

    logs, patched = make(Silent), make()
    patched.step = lambda action: patched.env.step(0 * action)
    workers = SubprocVecEnv([partial(make, Silent)], "fork")
    mutes = Mutes(gym.make_vec("LambertSched-v0", 2, scenario=CELL))
    with (tmp_path / "log").open("w") as logs.file:
        for env, name in ((logs, "Silent"), (workers, "Silent"), (mutes, "Mutes"), (patched, "Wr")):
            with pytest.raises(ValueError, match=f"cannot copy {name}.*Pass a function"):
                evaluate(AGENT, env, **SIZE)
    workers.close()
    with pytest.raises(ValueError, match="unlike environments"):
        evaluate(AGENT, DummyVecEnv([make, partial(make, Silent)]), **SIZE)
    with pytest.raises(ValueError, match="a new environment each time"):
        evaluate(AGENT, lambda: logs, **SIZE)


def test_explicit_wrappers_that_leave_a_layer_out_say_so():
    result = evaluate(AGENT, make(Silent), wrappers=[], seeds=1, slots=10, burn_in=0)
    assert "without its Silent" in result.notes[0]
