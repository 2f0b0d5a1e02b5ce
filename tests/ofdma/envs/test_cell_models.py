"""A model of one cell is measured as it was trained: with its statistics and its wrappers."""

from functools import partial

import numpy as np
import pytest
import supersuit
from carriers import SMALL
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from lsched_gym import evaluate
from lsched_gym.evaluation.protocol import FIRST_EVALUATION_SEED
from lsched_gym.ofdma import PerCell, parallel_env

pytestmark = pytest.mark.filterwarnings("ignore")
CELLS = SMALL.replace(n_cells=2, mean_snr_db=[[18, 0]] * 4 + [[0, 16]] * 4)
SLOTS = 60
SIZE = {"seeds": 2, "slots": SLOTS, "burn_in": 0, "bound": False}


def cells():
    return parallel_env(CELLS, action="weights", start="empty")


def batch_of(env):
    agents = supersuit.pettingzoo_env_to_vec_env_v1(env)
    return supersuit.concat_vec_envs_v1(agents, 1, base_class="stable_baselines3")


def trained(envs, path):
    model = PPO("MlpPolicy", envs, n_steps=16, batch_size=32, n_epochs=1).learn(32)
    model.save(path / "model")
    return model, PPO.load(path / "model")


def delivered_by_hand(model, env, normalise=lambda observation: observation):
    observations, _ = env.reset(seed=FIRST_EVALUATION_SEED)
    total = 0
    for _ in range(SLOTS):
        actions = {
            cell: model.predict(normalise(observation), deterministic=True)[0]
            for cell, observation in observations.items()
        }
        observations, *_, infos = env.step(actions)
        total += sum(np.sum(info["delivered_bits"][CELLS.n_rt :]) for info in infos.values())
    return total / CELLS.slot_bits_per_mbps


def test_lost_statistics_are_refused_and_can_be_given(tmp_path):
    envs = VecNormalize(batch_of(cells()))
    model, loaded = trained(envs, tmp_path)
    for agent in (loaded, PerCell([loaded, loaded], CELLS)):
        with pytest.raises(ValueError, match="normalize=FILE"):
            evaluate(agent, CELLS, **SIZE)
    expected = evaluate(model, CELLS, **SIZE)
    assert evaluate(loaded, CELLS, normalize=envs, **SIZE) == expected
    assert evaluate(PerCell(loaded, CELLS), normalize=[envs, envs], **SIZE) == expected
    assert evaluate(PerCell(loaded, CELLS, normalize=envs), **SIZE) == expected
    by_hand = delivered_by_hand(loaded, cells(), envs.normalize_obs)
    assert expected.seed_throughputs[0] == pytest.approx(by_hand / SLOTS, rel=1e-4)


@pytest.mark.parametrize("frame_stack", [supersuit.frame_stack_v1, supersuit.frame_stack_v2])
def test_a_frame_stack_is_measured_as_a_plain_loop_plays_it(tmp_path, frame_stack):
    wrap = partial(frame_stack, stack_size=3)
    model, loaded = trained(batch_of(wrap(cells())), tmp_path)
    expected = evaluate(loaded, CELLS, wrappers=[wrap], **SIZE)
    by_hand = delivered_by_hand(loaded, wrap(cells()))
    assert expected.seed_throughputs[0] == pytest.approx(by_hand / SLOTS, rel=1e-4)
    assert not any("dynamics" in note for note in expected.notes)

    assert evaluate(model, **SIZE) == expected
    assert evaluate(model, CELLS, **SIZE) == expected
    assert evaluate(loaded, wrap(cells()), **SIZE) == expected
    assert evaluate(PerCell([loaded, loaded], CELLS), wrappers=[wrap], **SIZE) == expected
    with pytest.raises(ValueError, match=r"wrappers=\[partial\(supersuit"):
        evaluate(loaded, CELLS)
    with pytest.raises(ValueError, match="a scenario does not include"):
        evaluate(model, CELLS.replace(delivery_target=0.8))
