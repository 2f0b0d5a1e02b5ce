"""Frames as images and as text."""

import copy

import gymnasium as gym
import matplotlib
import numpy as np
import pytest
from helpers import TINY, flags, play, run_python, sampled_actions
from PIL import Image

RT_SERVED = (0xD5, 0x5E, 0x00)
NRT_SERVED = (0x00, 0x72, 0xB2)


def test_a_blocks_width_is_its_airtime_and_its_height_its_power():
    env = gym.make(
        "LambertSchedPower-v0", n_rt=1, n_nrt=1, slot_duration=1, render_mode="rgb_array"
    )
    env.reset(options={"state": {"rt_arrivals": 1, "rt_gains": 1}})
    *_, info = env.step([1, -0.5, 1, 0.5])
    timeline = env.render()[64:348, 48:500]
    for user, colour in enumerate((RT_SERVED, NRT_SERVED)):
        block = (timeline == colour).all(axis=2)
        width = block.any(axis=0).mean()
        height = block.any(axis=1).mean()
        assert width == pytest.approx(info["airtime"][user], abs=0.01)
        assert height == pytest.approx(info["power"][user] / 20, abs=0.01)


@pytest.mark.parametrize("fields", [{}, {"n_rt": 0}, {"n_nrt": 0}, {"n_rt": 700, "n_nrt": 700}])
@pytest.mark.parametrize("mode", ["rgb_array", "ansi"])
def test_drawing_changes_nothing_and_vector_frames_are_the_single_ones(env_id, mode, fields):
    fields = TINY | fields | {"start": "empty", "max_episode_steps": 2}
    drawn = gym.make_vec(env_id, 2, render_mode=mode, **fields)
    synced = gym.make_vec(env_id, 2, "sync", render_mode=mode, **fields)
    plain = gym.make_vec(env_id, 2, **fields)
    for envs in (drawn, synced, plain):
        envs.reset(seed=0)
    for actions in sampled_actions(plain.action_space, 4):
        np.testing.assert_equal(drawn.render(), synced.render())
        plain_step = plain.step(actions)
        np.testing.assert_equal(drawn.step(actions), plain_step)
        np.testing.assert_equal(synced.step(actions), plain_step)
    if mode == "ansi":
        lines = drawn.render()[0].splitlines()
        assert max(len(line) for line in lines) <= 90


@pytest.mark.slow
def test_record_video_writes_a_film(tmp_path):
    env = gym.make("LambertSched-v0", **TINY, render_mode="rgb_array")
    env = gym.wrappers.RecordVideo(env, str(tmp_path / "films"), disable_logger=True)
    env.reset(seed=0)
    play(env, sampled_actions(env.action_space, 5))
    env.close()
    (film,) = tmp_path.glob("films/*.mp4")
    assert film.stat().st_size > 5000


def test_human_mode_shows_each_frame_and_says_when_there_is_no_display(caplog):
    matplotlib.use("agg")
    from matplotlib import pyplot

    env = gym.make("LambertSched-v0", render_mode="human")
    twin = gym.make("LambertSched-v0", render_mode="rgb_array")
    for environment in (env, twin):
        environment.reset(seed=0)
        environment.step([1] * 11)
    assert caplog.text.count("no display") == 1
    np.testing.assert_array_equal(pyplot.gcf().images[0].get_array(), twin.render())
    assert env.render() is None
    assert copy.deepcopy(env).render() is None
    env.close()
    assert not pyplot.get_fignums()


@pytest.mark.filterwarnings("ignore:.*render_mode")
def test_an_unknown_mode_is_refused():
    with pytest.raises(ValueError, match="rgb_array, human, ansi"):
        gym.make("LambertSched-v0", render_mode="video")


@pytest.mark.slow
def test_no_drawing_library_is_imported_when_it_is_off():
    program = """
import sys, gymnasium
env = gymnasium.make("lsched_gym:LambertSched-v0", start="empty")
env.reset(), env.step(env.action_space.sample())
print({"PIL", "ftfy", "matplotlib", "pandas", "rich", "tqdm"} & set(sys.modules))
"""
    assert run_python("-c", program) == "set()"


def test_watch_records_a_gif_and_overwrites_nothing(lsched, tmp_path):
    command = ["watch", "price-tracker", *flags(TINY), "--slots", 5]
    lsched(*command, "--out", "a.gif")
    with Image.open(tmp_path / "a.gif") as film:
        assert film.n_frames == 5
    assert "a.gif exists" in lsched(*command, "--out", "a.gif", status=2).err
    assert lsched(*command).out.count("RT served") == 5
    assert "agent nobody" in lsched("watch", "nobody", status=2).err
