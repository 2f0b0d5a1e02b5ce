"""The shared policy with deadlines, on other devices, and in cells of other sizes."""

import json
import shutil

import gymnasium as gym
import numpy as np
import pytest
import torch
from helpers import ROOT, TINY, flags, play, sampled_actions
from stable_baselines3 import PPO
from stable_baselines3.common.policies import BasePolicy

from lsched_agents.recipe import Recipe
from lsched_agents.sb3 import SharedPolicy, VecEnvAdapter, load, policy_kwargs
from lsched_agents.sb3.shaping import WaitingPotential
from lsched_gym import Scenario, evaluate, unpack

pytestmark = pytest.mark.slow

SCENARIO = Scenario(**TINY)
BRIEF = {"n_steps": 32, "batch_size": 32, "n_epochs": 1, "seed": 0}
QUICK = ["--eval-seeds", 2, "--slots", 50, "--burn-in", 0]


def trained(env):
    return PPO(SharedPolicy, env, policy_kwargs=policy_kwargs(env), **BRIEF).learn(32)


@pytest.mark.parametrize("deadline", [1, (1, 2, 4)])
def test_it_trains_in_a_users_loop_and_its_quick_predict_is_the_stock_one(env_id, deadline):
    env = gym.make(env_id, scenario=SCENARIO, deadline=deadline)
    model = trained(env)
    steps = play(env, sampled_actions(env.action_space, 40))
    rows = np.array([observation for observation, *_ in steps])
    for _ in range(2):  # the second time, after the weights have changed
        actions, _ = model.learn(32).predict(rows, deterministic=True)
        stock, _ = BasePolicy.predict(model.policy, rows, deterministic=True)
        np.testing.assert_allclose(actions, stock, atol=1e-6)
    assert all(action in env.action_space for action in actions)
    if deadline != 1 and "Power" not in env_id:
        sampled = np.array([model.predict(rows)[0] for _ in range(60)])
        waiting = unpack(rows, env).rt_waiting.sum(axis=2)
        np.testing.assert_equal(sampled[..., :-1].max(axis=0), waiting)


@pytest.mark.parametrize("deadline", [1, 3])
def test_no_tensor_is_made_on_the_cpu_when_the_weights_are_elsewhere(env_id, deadline):
    env = gym.make(env_id, scenario=SCENARIO, deadline=deadline)
    spaces = env.observation_space, env.action_space
    policy = SharedPolicy(*spaces, lambda _: 0.1, **policy_kwargs(env)).to("meta")
    rows = torch.empty((5, *env.observation_space.shape), device="meta")

    class OnlyMeta(torch.overrides.TorchFunctionMode):
        def __torch_function__(self, function, types, args=(), kwargs=None):
            answer = function(*args, **(kwargs or {}))
            assert not isinstance(answer, torch.Tensor) or answer.is_meta, function
            return answer

    with OnlyMeta():
        actions, _, _ = policy(rows)
        policy.evaluate_actions(rows, actions)
        if "Power" not in env_id:
            choice = policy.get_distribution(rows)
            choice.apply_masking(np.ones((5, env.action_space.nvec.sum()), bool))
            assert choice.mode().is_meta


def test_shaping_keeps_the_total_reward_whenever_nothing_waits():
    def make_envs():
        return gym.make_vec("LambertSched-v0", 1, scenario=SCENARIO, deadline=3, reward="priced")

    plain_envs = make_envs()
    shaped_envs = WaitingPotential(make_envs())
    actions = sampled_actions(plain_envs.action_space, 300)
    plain_envs.reset(seed=0)
    shaped_envs.reset(seed=0)
    plain_steps = play(plain_envs, actions)
    shaped_steps = play(shaped_envs, actions)
    plain_totals = np.cumsum([reward for _, reward, *_ in plain_steps])
    shaped_totals = np.cumsum([reward for _, reward, *_ in shaped_steps])

    states = [unpack(observations, plain_envs) for observations, *_ in shaped_steps]
    is_waiting = np.array([state.rt_waiting[..., 1:].any() for state in states])
    np.testing.assert_allclose(plain_totals[~is_waiting], shaped_totals[~is_waiting], atol=1e-6)
    assert (~is_waiting).any()
    assert (shaped_totals > plain_totals)[is_waiting].all()


def test_a_transferred_model_treats_a_doubled_cell_as_it_does_its_own(env_id, tmp_path):
    model = trained(VecEnvAdapter(gym.make_vec(env_id, 2, scenario=SCENARIO)))
    model.save(tmp_path / "model")
    doubled = SCENARIO.replace(n_rt=6, n_nrt=4, slot_duration=4)
    transferred = load(tmp_path / "model", doubled)
    row = model.get_env().reset()[:1]
    # Each user is there twice. The power debt, which is last, doubles with the slot's length.
    doubled_row = np.hstack([row[:, :-1].repeat(2, axis=1), 2 * row[:, -1:]])
    outputs = model.policy.mlp_extractor.forward_actor(torch.tensor(row))
    doubled_outputs = transferred.policy.mlp_extractor.forward_actor(torch.tensor(doubled_row))
    torch.testing.assert_close(doubled_outputs[:, [0, 2, 4, 6, 7, 9]], outputs[:, :6])
    assert len(evaluate(transferred, seeds=1, slots=20, burn_in=0).delivery) == 6
    with pytest.raises(ValueError, match="longest deadline of 2"):
        load(tmp_path / "model", SCENARIO.replace(deadline=2))


def test_a_released_run_moves_and_other_models_say_why_they_cannot(lsched, tmp_path):
    shutil.copytree(ROOT / "tests/stored/v1/run", tmp_path / "run")
    lsched("benchmark", "run", *flags(TINY), "--scenario", "default", *QUICK)
    scenario_flags = ["--scenario", "default", *flags(TINY)]
    lsched("sweep", "--agents", "run", *scenario_flags, *QUICK, "--out", "sweep")
    shutil.copy(tmp_path / "run/model.zip", tmp_path)
    with pytest.raises(ValueError, match=r"keep it beside its run's config\.json"):
        load("model.zip", SCENARIO)
    PPO("MlpPolicy", gym.make("LambertSched-v0", **TINY)).save("stock")
    with pytest.raises(ValueError, match="only a SharedPolicy or a CarrierPolicy can transfer"):
        load("stock", "small")


def test_a_run_says_its_recipe_and_goes_on_with_it(lsched, tmp_path):
    output = lsched("train", *flags(TINY), *QUICK, "--steps", 1, "--out", "run").out
    assert "--gamma 0.9 --reward lyapunov --advantage joint: buffers are short" in output
    lsched("train", "--resume", "run", "--steps", 4096)
    assert PPO.load(tmp_path / "run/model.zip").num_timesteps == 4096
    config = json.loads((tmp_path / "run/config.json").read_text())
    assert config["training"]["gamma"] == 0.9


def test_the_recipe_suits_the_scenario_and_flags_override_it():
    def recipe_for(preset, **settings):
        return Recipe(**settings).suited_to(Scenario.load(preset))

    def choices_for(preset, **settings):
        recipe = recipe_for(preset, **settings)
        return recipe.gamma, recipe.reward, recipe.advantage

    assert choices_for("default") == (0, "lyapunov", "joint")
    assert choices_for("large") == (0, "lyapunov", "per-user")
    assert choices_for("low-delay", env="power") == (0, "priced", "joint")
    assert recipe_for("deadlines").gamma > 0.8
    assert recipe_for("deadlines", gamma=0).gamma == 0
    assert recipe_for("large", policy="mlp").advantage == "joint"
    assert recipe_for("deadlines", algo="a2c").advantage == "joint"
    for preset in ("deadlines", "noisy", "bursty"):
        assert recipe_for(preset).steps == 1_000_000


@pytest.mark.parametrize(
    ("deadline", "change"),
    [((3, 2, 1), {"deadline": (1, 2, 3)}), (1, {"n_rt": 2, "n_nrt": 3, "deadline": 1})],
)
def test_equal_spaces_do_not_pass_for_an_equal_scenario(tmp_path, deadline, change):
    scenario = SCENARIO.replace(deadline=deadline)
    other_scenario = scenario.replace(**change)
    trained(gym.make("LambertSchedPower-v0", scenario=scenario)).save(tmp_path / "model")
    with pytest.raises(ValueError, match=r"load\(path, scenario\)"):
        evaluate(load(tmp_path / "model"), other_scenario)
    transferred = load(tmp_path / "model", other_scenario)
    assert transferred.policy.is_made_for(other_scenario)
    transferred.save(tmp_path / "again")
    with pytest.raises(ValueError, match="does not record the scenario"):
        evaluate(load(tmp_path / "again"))
