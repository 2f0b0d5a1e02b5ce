"""An environment that is given to `evaluate` is measured as it is, or refused by name."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from carriers import SMALL, SUBBANDS
from gymnasium import wrappers
from helpers import TINY
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecEnvWrapper, VecMonitor

from lsched_agents import LambertStrict
from lsched_agents.sb3 import VecEnvAdapter
from lsched_agents.sb3.starts import WiderStarts
from lsched_gym import Scenario, evaluate
from lsched_gym import wrappers as our_wrappers
from lsched_gym.evaluation.connection import connect
from lsched_gym.evaluation.protocol import measure
from lsched_gym.paper.envs.environments import LambertSchedEnv

SCENARIO = Scenario(**TINY, nrt_batch=2, delivery_target=0.85)
SIZE = {"seeds": 3, "slots": 1200, "burn_in": 400}
AGENT = LambertStrict(SCENARIO)
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def make(wrap=gym.Wrapper):
    return wrap(gym.make("lsched_gym:LambertSched-v0", scenario=SCENARIO))


class Silent(gym.Wrapper):
    """Sends nothing. It only starts late, so a brief trial would take it for harmless."""

    slots = 0

    def step(self, action):
        self.slots += 1
        if self.slots > 400:
            action = np.zeros_like(action)
        return self.env.step(action)


class Counts(gym.Wrapper):
    """Counts its steps, and changes only the reward."""

    steps = 0

    def step(self, action):
        self.steps += 1
        obs, reward, *rest = self.env.step(action)
        return obs, -reward, *rest


class Loses(gym.Wrapper):
    """Reports that three tenths of the NRT packets were lost."""

    def step(self, action):
        *answer, info = self.env.step(action)
        return *answer, info | {"delivered": 0.7 * info["delivered"]}


class Refills(LambertSchedEnv):
    """Changes the dynamics by filling the NRT buffers in every slot."""

    def step(self, action):
        self.episodes.simulator.named_states.queues[:, 3:5] = 9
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
    assert result.throughput == 0
    assert result.status == "missed its targets"


def test_late_observations_are_measured_as_a_plain_loop_does():
    late = partial(wrappers.DelayObservation, delay=1)
    env = late(gym.make("LambertSched-v0", scenario=SCENARIO, start="empty"))
    total = 0
    obs, _ = env.reset(seed=2**62)
    for _ in range(500):
        obs, *_, info = env.step(AGENT.predict(obs)[0])
        total += info["delivered"]
    result = evaluate(AGENT, make(late), seeds=1, slots=500, burn_in=0)
    assert result.throughput == pytest.approx(total / 500)
    assert not result.feasible


@pytest.mark.slow
def test_wrappers_that_record_or_change_rewards_change_nothing_and_are_left_untouched(tmp_path):
    expected = evaluate(AGENT, **SIZE)
    inner = Monitor(wrappers.RecordEpisodeStatistics(make()), str(tmp_path / "log"))
    env = Counts(wrappers.ClipReward(inner, -1, 1))
    assert evaluate(AGENT, env, **SIZE) == expected
    assert expected.score
    assert env.steps == 0
    assert inner.total_steps == 0

    class Doubles(gym.vector.VectorWrapper):
        def step(self, actions):
            obs, rewards, *rest = self.env.step(actions)
            return obs, 2 * rewards, *rest

    class Passes(VecEnvWrapper):
        def reset(self):
            return self.venv.reset()

        def step_wait(self):
            return self.venv.step_wait()

    batch = gym.make_vec("LambertSched-v0", 2, scenario=SCENARIO)
    for envs in (Doubles(batch), Passes(DummyVecEnv([make]))):
        assert evaluate(AGENT, envs, **SIZE) == expected


@pytest.mark.slow
def test_changed_dynamics_get_figures_but_no_score():
    plain = evaluate(AGENT, **SIZE)
    lossy = evaluate(AGENT, make(Loses), **SIZE)
    assert lossy.throughput == pytest.approx(0.7 * plain.throughput)
    for result in (lossy, evaluate(AGENT, Refills(SCENARIO), **SIZE)):
        assert result.score is None
        assert "changes the dynamics" in " ".join(result.notes)


def test_what_cannot_be_copied_is_refused_by_name(tmp_path):
    class Mutes(gym.vector.VectorActionWrapper):
        def actions(self, actions):
            return 0 * actions

    logging_env = make(Silent)
    patched = make()
    patched.step = lambda action: patched.env.step(0 * action)
    workers = SubprocVecEnv([partial(make, Silent)], "fork")
    mutes = Mutes(gym.make_vec("LambertSched-v0", 2, scenario=SCENARIO))
    cases = [(logging_env, "Silent"), (workers, "Silent"), (mutes, "Mutes"), (patched, "Wrapper")]
    with (tmp_path / "log").open("w") as log_file:
        logging_env.file = log_file  # an open file cannot be copied
        for env, name in cases:
            with pytest.raises(ValueError, match=f"cannot copy {name}.*Pass a function"):
                evaluate(AGENT, env, **SIZE)
    workers.close()
    with pytest.raises(ValueError, match="unlike environments"):
        evaluate(AGENT, DummyVecEnv([make, partial(make, Silent)]), **SIZE)
    with pytest.raises(ValueError, match="a new environment each time"):
        evaluate(AGENT, lambda: logging_env, **SIZE)


def test_explicit_wrappers_that_leave_a_layer_out_are_refused():
    with pytest.raises(ValueError, match="without its Silent"):
        evaluate(AGENT, make(Silent), wrappers=[])


class Recording:
    """Plays one action, and keeps an observation. It declares the action space alone."""

    def __init__(self, env):
        self.action_space = env.action_space
        self.action_space.seed(0)
        self.action = self.action_space.sample()

    def __call__(self, observation):
        self.observation = observation
        return self.action


@pytest.mark.parametrize("name", our_wrappers.__all__)
@pytest.mark.parametrize(("env_id", "scenario"), [("LambertSched-v0", SCENARIO), (SUBBANDS, SMALL)])
def test_each_of_our_wrappers_is_followed_around_any_environment(name, env_id, scenario):
    wrap = getattr(our_wrappers, name)
    make_plain = partial(gym.make, env_id, scenario=scenario)
    single = wrap(make_plain())

    def played(env, **options):
        agent = Recording(single)
        connection = connect(agent, env, **options)
        result, _ = measure(connection, seeds=2, slots=20, burn_in=0, label=None, has_bound=False)
        assert agent.observation in single.observation_space
        return result.throughput, agent.observation

    expected = played(scenario, env_id=env_id, wrappers=[wrap])
    native = wrap(gym.make_vec(env_id, 2, scenario=scenario))
    synchronous = wrap(gym.vector.SyncVectorEnv([make_plain]))
    for env in (single, native, synchronous, VecEnvAdapter(native)):
        np.testing.assert_equal(played(env), expected)


def test_a_wrapper_that_only_changes_the_starts_of_training_is_left_out():
    scenario = SCENARIO.replace(deadline=3)
    envs = WiderStarts(gym.make_vec("LambertSched-v0", 2, scenario=scenario))
    assert connect(LambertStrict(scenario), envs).make_env is None
