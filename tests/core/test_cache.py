"""The cache saves time, and never changes a result."""

import os
import warnings

import numpy as np
import pytest
from helpers import TINY, run_python

from lsched_agents import EDF
from lsched_gym import OFDMAScenario, Scenario
from lsched_gym.channels import Rician, Trace
from lsched_gym.core import cache

SCENARIO = Scenario(**TINY)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache/lsched-gym"


def is_kept(scenario=SCENARIO, name="figure", agent_class=None):
    """Whether the value came from the cache. It must be right either way."""
    calls = []

    def compute():
        calls.append(name)
        return 42

    assert cache.cached_on_disk(name, scenario, compute, agent_class) == 42
    return not calls


def test_an_entry_is_found_by_the_values_of_its_scenario():
    readings = np.arange(1.0, 11).reshape(5, 2)
    makers = [
        lambda: Scenario(**TINY),
        lambda: Scenario(**TINY, avg_power=10 + 1e-12),
        lambda: Scenario(**TINY, channel=Rician(3)),
        lambda: Scenario(**TINY, channel=Rician(4)),
        lambda: Scenario(**TINY, channel=Trace(readings, "snr_db")),
        lambda: Scenario(**TINY, channel=Trace(readings[::-1], "snr_db")),
        lambda: Scenario(**TINY, channel=Trace(readings, "gain_db")),
        lambda: Scenario.load("urban", **{"physical.drop": 1}),
        lambda: Scenario.load("urban", **{"physical.drop": 2}),
        lambda: OFDMAScenario(),
    ]
    assert not any(is_kept(make()) for make in makers)
    assert all(is_kept(make()) for make in makers)
    assert not is_kept(name="another figure")
    assert not is_kept(agent_class=EDF)


@pytest.mark.parametrize("source", ["_code_digest", "_machine"])
def test_other_code_or_another_machine_does_not_find_it(monkeypatch, source):
    is_kept()
    monkeypatch.setattr(cache, source, lambda *package: "other")
    assert not is_kept()


def test_nothing_is_kept_once_the_code_is_edited_under_a_running_process(
    folder, tmp_path, monkeypatch
):
    edited = tmp_path / "edited.py"
    edited.write_text("")
    monkeypatch.setattr(cache, "_source_files", lambda package: [edited])
    assert not is_kept()
    assert not folder.exists()


def test_nothing_is_kept_for_a_users_own_class(folder):
    class OwnChannel(Rician):
        pass

    class OwnScenario(Scenario):
        pass

    class OwnRule(EDF):
        pass

    is_kept(SCENARIO.replace(channel=OwnChannel(3)))
    is_kept(OwnScenario(**TINY))
    is_kept(agent_class=OwnRule)
    assert not folder.exists()


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[:-3],
        lambda content: content.replace(b"K*", b"K+"),  # 42 becomes 43, and still unpickles
    ],
)
def test_a_damaged_entry_is_computed_again_and_replaced(folder, damage):
    is_kept()
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert not is_kept()
    assert is_kept()


def test_an_entry_that_another_user_could_have_written_is_not_opened(folder, monkeypatch):
    is_kept()
    (entry,) = folder.iterdir()
    entry.chmod(0o666)
    assert not is_kept()
    monkeypatch.setattr(os, "geteuid", lambda: entry.stat().st_uid + 1)
    assert not is_kept()


def test_a_folder_that_cannot_be_written_only_costs_time(folder):
    folder.parent.touch()  # a file in a folder's place stops even root
    assert not is_kept()
    assert not is_kept()


def test_warnings_are_raised_again():
    for _ in range(2):
        with pytest.warns(RuntimeWarning, match="doubtful"):
            cache.cached_on_disk(
                "figure", SCENARIO, lambda: warnings.warn("doubtful", RuntimeWarning, 1)
            )


def test_the_entries_that_were_used_longest_ago_make_room(folder, monkeypatch):
    is_kept(name="old")
    (entry,) = folder.iterdir()
    os.utime(entry, (0, 0))
    monkeypatch.setattr(cache, "_MAX_BYTES", 1.5 * entry.stat().st_size)
    is_kept(name="new")
    assert is_kept(name="new")
    assert not entry.exists()


@pytest.mark.slow
def test_another_process_gets_the_same_result_without_solving_or_rehearsing():
    program = """
import lsched_agents, lsched_gym
from lsched_agents.paper.baselines import price_tracker
from lsched_gym.paper.envs import model, start
if {is_second}:
    model.solve = price_tracker.rehearse = start.Dynamics = None
scenario = lsched_gym.Scenario(n_rt=1, n_nrt=1, slot_duration=1, queue_threshold=10, deadline=2,
                               link=dict(block_loss=0.02))
agent = lsched_agents.PriceTracker(scenario)
print(start.steady_state(scenario), repr(lsched_gym.evaluate(agent, slots=500, burn_in=500)))
"""
    first = run_python("-c", program.format(is_second=False))
    second = run_python("-c", program.format(is_second=True))
    assert first == second
    assert "choices=" in first
