"""A model that shared code has never seen goes through all of it."""

import copy
import pickle
from collections import OrderedDict

import gymnasium as gym
import numpy as np
import pytest
import toy
from gymnasium.utils.env_checker import check_env
from helpers import TINY

from lsched_agents import EDF, read_results
from lsched_gym import Scenario, evaluate, optimum, unpack
from lsched_gym.core import bounds
from lsched_gym.wrappers import BoxActions, DictObservation, DiscreteActions, SingleCost

BRIEF = {"seeds": 4, "slots": 3000}


def test_the_shell_gives_it_episodes_seeds_copies_and_specs():
    check_env(gym.make("Toy-v0").unwrapped, skip_render_check=True)
    native = gym.make_vec("Toy-v0", 3, "vector_entry_point", max_episode_steps=5, chance=0.3)
    separate = gym.make_vec("Toy-v0", 3, "sync", max_episode_steps=5, chance=0.3)
    np.testing.assert_equal(native.reset(seed=1), separate.reset(seed=1))
    for actions in np.random.default_rng(0).integers(3, size=(20, 3, 1)):
        twin = copy.deepcopy(native)
        expected = separate.step(actions)
        np.testing.assert_equal(native.step(actions), expected)
        np.testing.assert_equal(twin.step(actions), expected)
    spec = gym.make("Toy-v0", scenario=toy.ToyScenario(chance=0.1)).spec
    restored = gym.make(spec.from_json(spec.to_json()))
    assert restored.unwrapped.scenario.chance == 0.1


def test_the_wrappers_follow_its_layouts():
    env = BoxActions(DictObservation(SingleCost(gym.make("Toy-v0", chance=1.0))))
    env.reset(seed=0)
    observation, reward, *_, info = env.step([0.2, 0.7])
    assert reward in (1, 3)
    assert info["cost"] == observation["debt"][0]
    assert info["cost"] == pytest.approx(0.8)
    assert unpack(observation, env)["packet"] == 1
    assert DiscreteActions(gym.make("Toy-v0")).action_space == gym.spaces.Discrete(3)


def test_without_a_bound_a_result_has_its_figures_and_verdict_but_no_score():
    fair = evaluate(toy.rt_first, toy.ToyScenario(), **BRIEF)
    greedy = evaluate(toy.nrt_only, toy.ToyScenario(), **BRIEF)
    assert fair.status == "ok"
    assert fair.delivery == (1,)
    assert fair.score is None
    assert str(fair)
    assert greedy.status == "missed its targets"
    assert greedy.delivery == (0,)
    assert [fair.throughput, greedy.throughput] == pytest.approx([1, 2], rel=0.03)
    with pytest.raises(ValueError, match="'toy' has no bound"):
        optimum(toy.ToyScenario())


def test_with_a_bound_it_is_scored():
    """The target takes 0.25 of the slots at rate 1 and 0.15 at rate 3, which leaves 1.3."""
    scenario = toy.ToyScenario(has_bound=True)
    result = evaluate(toy.rt_first, scenario, **BRIEF)
    assert result.score == pytest.approx(1 / 1.3, abs=0.01)
    assert result.losses.choices == 0
    assert evaluate(toy.by_debt, scenario, **BRIEF).score > 0.97


@pytest.mark.slow
def test_it_goes_through_a_sweep_a_table_and_a_report(lsched, tmp_path):
    (tmp_path / "toy.toml").write_text('model = "toy"\ntarget = 0.9\n')
    common = ["--scenario", "toy.toml", "--slots", 2000, "--eval-seeds", 2]
    agents = ["toy:rt_first", "toy:nrt_only"]
    lsched("sweep", *common, "--vary", "chance=0.25,0.5", "--agents", *agents, "--out", "grid")
    rows = read_results("grid")
    assert rows.status.tolist() == ["ok", "missed its targets"] * 2
    assert rows.throughput.tolist() == pytest.approx([1.5, 2, 1, 2], rel=0.05)
    assert f"{rows.throughput[0]:.2f}"[:3] in lsched("table", "grid", "--y", "throughput").out
    assert "no bound" in lsched("benchmark", *agents, *common, "--out", "report").out
    assert "'toy'" in lsched("benchmark", "edf", *common, status=1).err


def test_a_scenario_of_another_model_is_refused_by_name():
    with pytest.raises(ValueError, match=r"model 'toy'.*model 'paper'"):
        gym.make("LambertSched-v0", scenario=toy.ToyScenario())
    with pytest.raises(ValueError, match=r"model 'paper'.*model 'toy'"):
        gym.make("Toy-v0", scenario="small")


def test_scoring_leaves_a_solved_bound_as_it_was():
    scenario = Scenario(**TINY, deadline=2)
    bound = bounds.bound_of(scenario)
    before = pickle.dumps(bound)
    first = evaluate(EDF(scenario), slots=500)
    prices = np.concatenate(bound.optimum.price_arrays())
    bound.relaxation.measure(2 * prices, 256, seed=5)
    assert first.score
    assert evaluate(EDF(scenario), slots=500) == first
    assert pickle.dumps(bound) == before


def test_only_the_last_bounds_are_kept(monkeypatch):
    monkeypatch.setattr(bounds, "_bounds", OrderedDict())
    scenarios = [toy.ToyScenario(chance=k / 200, has_bound=True) for k in range(100)]
    first = bounds.bound_of(scenarios[0])
    for scenario in scenarios[1:]:
        assert bounds.bound_of(scenario)
        assert bounds.bound_of(scenarios[0]) is first
    assert len(bounds._bounds) == 64


def test_a_users_subclass_of_scenario_loads_and_changes_as_a_scenario():
    class Small(Scenario):
        def __init__(self):
            super().__init__(n_rt=1, n_nrt=1)

    assert Small.load("deadlines") == Scenario.load("deadlines")
    assert Small().replace(n_nrt=2) == Scenario(n_rt=1, n_nrt=2)


@pytest.mark.parametrize("field", ["n_rt", "physical"])
def test_only_a_part_takes_a_colon_for_the_name_of_a_class(field, tmp_path):
    (tmp_path / "scenario.toml").write_text(f'{field} = "1:2"')
    with pytest.raises(ValueError, match=f"{field} must be .*got '1:2'"):
        Scenario.load(tmp_path / "scenario.toml")
