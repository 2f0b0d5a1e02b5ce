"""What cannot be changed on a live environment, and which environment a scenario needs."""

from functools import partial

import gymnasium as gym
import pytest

from lsched_gym import optimum
from lsched_gym.ofdma import parallel_env

SIZES = {"n_rt": 1, "n_nrt": 1, "start": "empty"}


@pytest.mark.parametrize("env_id", ["LambertSched-v0", "LambertSchedOFDMA-v0"])
@pytest.mark.parametrize("name", ["n_rt", "scenario", "reward"])
def test_every_way_to_set_one_is_refused(env_id, name):
    env = gym.make(env_id, **SIZES)
    batch = gym.make_vec(env_id, 2, **SIZES)
    separate = gym.make_vec(env_id, 2, "sync", **SIZES)
    setters = [
        partial(setattr, env.unwrapped),
        env.set_wrapper_attr,
        partial(setattr, batch),
        batch.set_attr,
        separate.set_attr,
    ]
    for assign in setters:
        with pytest.raises(AttributeError, match=rf"gym\.make\(.*{name}=\.\.\."):
            assign(name, 3)
    assert env.unwrapped.scenario.n_rt == 1


def test_a_users_own_attributes_can_be_set():
    env = gym.make("LambertSched-v0", **SIZES)
    env.set_wrapper_attr("stage", 2)
    assert env.get_wrapper_attr("stage") == 2


@pytest.mark.parametrize("name", ["n_rt", "scenario"])
def test_pettingzoo_refuses_it_too(name):
    with pytest.raises(AttributeError, match=f"{name} cannot be set"):
        setattr(parallel_env("ofdma", start="empty"), name, 3)


@pytest.mark.parametrize("limit", ["max_episode_steps", "max_cycles"])
def test_pettingzoo_ends_an_episode_under_either_name(limit):
    env = parallel_env("ofdma", start="empty", **{limit: 2})
    env.reset(seed=0)
    actions = {"cell_0": env.action_space("cell_0").sample()}
    for is_last_step in (False, True):
        _, _, _, truncated, _ = env.step(actions)
        assert truncated["cell_0"] == is_last_step
    with pytest.raises(ValueError, match="only one"):
        parallel_env(max_episode_steps=2, max_cycles=3)


@pytest.mark.parametrize("arguments", [{"scenario": "xr"}, {"n_prbs": 51}])
def test_the_error_for_the_other_model_names_its_environment(arguments):
    with pytest.raises(ValueError, match="LambertSchedOFDMA-v0"):
        gym.make("LambertSched-v0", **arguments)
    with pytest.raises(ValueError, match="are LambertSched-v0"):
        gym.make("LambertSchedOFDMA-v0", scenario="small")


@pytest.mark.parametrize(("mbps", "verdict"), [(1, "is feasible"), (100, "is infeasible")])
def test_without_nrt_users_the_optimum_is_a_verdict(lsched, mbps, verdict):
    fields = {"n_rt": 1, "n_nrt": 0, "n_prbs": 20, "n_subbands": 2, "mean_snr_db": 18}
    settings = [f"{name}={value}" for name, value in fields.items()]
    printed = lsched(
        "optimum",
        "--scenario",
        "ofdma",
        "--set",
        ",".join(settings),
        "--set",
        f"rt_traffic.mbps={mbps}",
    ).out
    best = optimum(fields | {"model": "ofdma", "rt_traffic": {"mbps": mbps}})
    for text in (printed, str(best)):
        assert verdict in text
        assert "0.00" not in text
