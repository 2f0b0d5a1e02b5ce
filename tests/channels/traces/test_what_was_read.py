"""Checks of the series that came out, whatever the file's layout, and of physical values."""

import ast
import re

import numpy as np
import pandas as pd
import pytest

import lsched_gym
from lsched_gym import Scenario
from lsched_gym.channels import Trace
from lsched_gym.links import Link
from lsched_gym.paper.scenario.cautions import cautions

RADIO = {
    "bandwidth_hz": 20e6,
    "slot_seconds": 1e-3,
    "packet_bytes": 500,
    "avg_power_dbm": 30,
    "max_power_dbm": 33,
    "n_rt": 1,
    "n_nrt": 2,
}


def noisy(mean, size=60, seed=0):
    return (mean + np.random.default_rng(seed).normal(0, 1, size)).round(1)


def advised(message, name):
    return ast.literal_eval(re.search(rf"{name}=(\[.*?\]|'.*?'|-?\d+)", str(message))[1])


def means_db(trace):
    return 10 * np.log10(trace.means(sum(table.shape[1] for table in trace.recording.tables)))


def test_identical_users_are_pointed_out():
    with pytest.warns(UserWarning, match="Users 0 and 1 .* are identical"):
        Trace(np.tile(noisy(10)[:, None], 4), "snr_db")
    assert not Trace(np.full((20, 3), 10.0), "snr_db").recording.notes


def test_a_file_that_no_user_reads_is_pointed_out(tmp_path):
    for seed, name in enumerate("ab"):
        np.savetxt(tmp_path / f"{name}.txt", noisy(10, (30, 4), seed))
    trace = Trace([tmp_path / "a.txt", tmp_path / "b.txt"], "snr_db")
    assert "b.txt is not used" in cautions(Scenario(n_rt=2, n_nrt=2, channel=trace))[0]
    assert not cautions(Scenario(n_rt=2, n_nrt=3, channel=trace))


@pytest.mark.parametrize("idle", [slice(0, 9), slice(20, 55), slice(None, None, 3)])
def test_a_value_that_repeats_away_from_the_rest_is_pointed_out_wherever_it_lies(idle):
    readings = noisy(22)
    readings[idle] = 0
    with pytest.warns(UserWarning, match="missing=0"):
        Trace(readings, "snr_db")
    with pytest.warns(UserWarning, match="missing readings"):
        assert means_db(Trace(readings, "snr_db", missing=0)) == pytest.approx(22, abs=0.6)


def test_a_few_readings_that_carry_the_mean_are_pointed_out():
    readings = noisy(-98)
    readings[20:27] = [-73.5, -49, -24.5, 0, -24.5, -49, -73.5]
    with pytest.warns(UserWarning, match="carry the mean") as caught:
        Trace(readings, "dbm", noise_dbm=-120)
    with pytest.warns(UserWarning, match="7 missing readings"):
        mended = Trace(
            readings, "dbm", noise_dbm=-120, missing=advised(caught[0].message, "missing")
        )
    assert means_db(mended) == pytest.approx(22, abs=0.6)


def test_links_that_take_turns_are_pointed_out_whatever_their_column_is_called():
    frame = pd.DataFrame({"Sender": [1, 3] * 30, "SNR": noisy(np.tile([22, 6], 30))})
    with pytest.warns(UserWarning, match="jump by 16 dB") as caught:
        Trace(frame, "snr_db", "SNR")
    mended = Trace(frame, "snr_db", "SNR", advised(caught[0].message, "user_column"))
    assert means_db(mended) == pytest.approx([22, 6], abs=0.6)


@pytest.mark.parametrize("seed", range(8))
def test_ordinary_fading_raises_no_warning(seed):
    rng = np.random.default_rng(seed)
    for size in (30, 300, 20_000):
        snrs = 10 * np.log10(rng.exponential(size=size)) + rng.normal(12, 6, size)
        frame = pd.DataFrame({"snr": snrs.round(seed % 2), "good": snrs > 10})
        assert not Trace(frame, "snr_db", "snr").recording.notes


@pytest.mark.parametrize("unit", ["cqi", "snr_db"])
def test_an_mcs_is_not_read_as_a_cqi(unit):
    with pytest.raises(ValueError, match="An MCS is not a CQI"):
        Trace(pd.DataFrame({"dl_mcs": [14, 15, 17]}), unit)


def test_the_advice_for_a_series_in_one_field_is_short_and_works():
    frame = pd.DataFrame({"vecvalue": [" ".join(map(str, noisy(m, 900))) for m in (20, 8)]})
    with pytest.raises(ValueError, match="whole series") as caught:
        Trace(frame, "snr_db", "vecvalue")
    assert len(str(caught.value)) < 300
    source = eval(re.search(r"frame\[.*\.T", str(caught.value))[0])
    assert means_db(Trace(source, "snr_db")) == pytest.approx([20, 8], abs=0.3)


@pytest.mark.parametrize(
    "given",
    [
        {"cell_radius_m": 1e8},
        {"cell_radius_m": 1e200},
        {"distance_m": 1e300},
        {"bandwidth_hz": 1e300, "mean_snr_db": 10},
        {"speed_kmh": 1e9, "mean_snr_db": 10},
        {"speed_kmh": 0, "mean_snr_db": 10},
    ],
)
def test_an_error_names_the_argument_that_was_typed(given):
    with pytest.raises(ValueError, match=next(iter(given))) as caught:
        Scenario.from_physical(**RADIO | given)
    assert not re.search("mean_gain|slot_duration|doppler", str(caught.value))


def test_the_cause_of_an_infeasible_scenario_is_named_in_the_users_fields():
    large = Scenario.from_physical(**RADIO | {"mean_snr_db": 10, "packet_bytes": 60_000})
    reason = lsched_gym.optimum(large).reason
    assert "must fit one slot" in reason and "packet_bytes" in reason
    assert "packet_size" not in reason
    lossy = Scenario(n_rt=1, n_nrt=1, link=Link(block_loss=0.2))
    assert "block_loss alone leaves RT user 0 at most 0.8" in lsched_gym.optimum(lossy).reason


def test_a_huge_list_is_refused_by_its_length():
    with pytest.raises(ValueError, match="got 1,000,000 values"):
        Link(backoffs_db=list(range(10**6)))
