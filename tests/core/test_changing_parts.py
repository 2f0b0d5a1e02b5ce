"""A table without a kind changes only its keys; anything else replaces the part."""

import json

import gymnasium as gym
import pytest
from gymnasium.envs.registration import EnvSpec

from lsched_agents.cli.scenario_flags import ScenarioFlags
from lsched_gym import OFDMAScenario, Scenario
from lsched_gym.core.scenario import BaseScenario
from lsched_gym.links import Link
from lsched_gym.ofdma import TDL, Video


@pytest.mark.parametrize(
    ("preset", "field", "argument", "value"),
    [
        ("urban", "link", "report_delay", 4),
        ("urban", "physical", "drop", 3),
        ("mobile", "channel", "doppler", 0.1),
        ("bursty", "rt_traffic", "mean_burst", 5),
        ("three-cells", "channel", "speed_kmh", 30),
        ("three-cells", "rt_traffic", "fps", 120),
    ],
)
def test_a_table_changes_only_its_keys(preset, field, argument, value):
    before = BaseScenario.load(preset)
    change = {field: {argument: value}}
    flags = ScenarioFlags(scenario=preset, **{field: json.dumps({argument: value})})
    for after in (before.replace(**change), BaseScenario.load(preset, **change), flags.resolve()):
        assert dict(getattr(after, field)) == dict(getattr(before, field)) | {argument: value}
        assert after == before.replace(**{f"{field}.{argument}": value})


def test_an_environment_and_its_stored_spec_keep_the_rest_of_the_link():
    urban = Scenario.load("urban")
    env = gym.make("LambertSched-v0", scenario=urban, link={"report_delay": 4}, start="empty")
    again = gym.make(EnvSpec.from_json(env.spec.to_json()))
    expected = Link(report_delay=4, snr_gap_db=1.55, waterfall_db=0.5, mcs="nr-64qam")
    assert env.unwrapped.scenario.link == expected
    assert again.unwrapped.scenario == env.unwrapped.scenario


@pytest.mark.parametrize("link", [Link(report_delay=4), {"kind": "link", "report_delay": 4}])
def test_an_object_or_a_kind_replaces_the_part(link):
    assert Scenario.load("urban", link=link).link == Link(report_delay=4)


def test_a_file_changes_the_default_part_and_a_flag_changes_the_files(tmp_path):
    path = tmp_path / "fast.toml"
    path.write_text('model = "ofdma"\n[channel]\nspeed_kmh = 60\n')
    assert OFDMAScenario.load(path).channel == TDL(speed_kmh=60)
    changed = OFDMAScenario.load(path, channel={"profile": "C"}, rt_traffic={"mbps": 8})
    assert changed.channel == TDL("C", speed_kmh=60)
    assert changed.rt_traffic == Video(mbps=8)


def test_a_key_that_the_part_lacks_is_refused():
    with pytest.raises(ValueError, match=r"channel 'rayleigh'.*kind is one of .*rician"):
        Scenario(channel={"k": 3})
    listed = OFDMAScenario(n_rt=2, rt_traffic=[Video(8), Video(30)])
    with pytest.raises(ValueError, match="give the whole list"):
        listed.replace(rt_traffic={"fps": 90})
