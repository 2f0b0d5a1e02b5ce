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


def advised(error, argument):
    """The value that an error's message tells the user to give an argument."""
    advice = re.search(rf"{argument}=(\[.*?\]|'.*?'|-?\d+)", str(error))
    return ast.literal_eval(advice[1])


def means_db(trace):
    """The mean of each recorded series, in dB."""
    n_series = sum(table.shape[1] for table in trace.recording.tables)
    return 10 * np.log10(trace.means(n_series))


def test_identical_users_are_refused():
    readings = np.tile(noisy(10)[:, None], 4)
    with pytest.raises(ValueError, match=r"Users 0 and 1 .* are identical.*SubbandTrace"):
        Trace(readings, "snr_db")
    assert len(means_db(Trace(readings, "snr_db", unusual="copies"))) == 4


@pytest.mark.parametrize(
    "table", [noisy(10, (16, 64)), pd.DataFrame(noisy(10, (90, 4))).add_prefix("PRB ")]
)
def test_resource_blocks_are_not_taken_for_users(table):
    with pytest.raises(ValueError, match="SubbandTrace"):
        Trace(table, "snr_db")
    assert len(means_db(Trace(table, "snr_db", unusual="wide"))) == table.shape[1]


def test_a_series_that_never_changes_needs_the_users_word():
    readings = np.c_[noisy(10), np.where(np.arange(60) % 2, 0, np.nan)]
    with pytest.raises(ValueError, match=r"column 1.*always 0.*unusual='constant'"):
        Trace(readings, "snr_db")
    assert means_db(Trace(np.full(20, 10), "snr_db", unusual="constant")) == pytest.approx(10)


@pytest.mark.filterwarnings("ignore:.*missing readings")
def test_a_long_outage_needs_the_users_choice():
    gains = np.c_[[1, np.nan, 2, *[np.nan] * 51, 3], 1 + np.arange(55) % 4]

    def replayed(outages):
        return Trace(gains, "gain", outages=outages).recording.tables[0]

    with pytest.raises(ValueError, match="column 0, row 3: 51 readings in a row are missing"):
        replayed(None)
    assert replayed("hold")[:, 0].tolist() == [1, 1, 2, *[2] * 51, 3]
    assert replayed("zero")[:, 0].tolist() == [1, 1, 2, *[0] * 51, 3]
    assert replayed("skip").tolist() == [[1, 1], [1, 2], [2, 3], [3, 3]]

    with_a_shorter_gap = Trace(np.delete(gains, 9, axis=0), "gain")
    assert with_a_shorter_gap.recording.tables[0][-2, 0] == 2


def test_a_file_that_no_user_reads_is_refused_if_another_gave_several_users(tmp_path):
    files = [tmp_path / "a.txt", tmp_path / "b.txt"]
    for seed, file in enumerate(files):
        np.savetxt(file, noisy(10, (30, 4), seed))
    with pytest.raises(ValueError, match=r"b\.txt is not used.*SubbandTrace"):
        Scenario(n_rt=2, n_nrt=2, channel=Trace(files, "snr_db"))
    assert not cautions(Scenario(n_rt=2, n_nrt=3, channel=Trace(files, "snr_db")))
    one_each = Scenario(n_rt=1, n_nrt=0, channel=Trace(files, "snr_db", column=0))
    assert "b.txt is not used" in cautions(one_each)[0]


@pytest.mark.parametrize("idle", [slice(0, 9), slice(20, 55), slice(None, None, 3)])
def test_a_value_that_repeats_away_from_the_rest_is_refused_wherever_it_lies(idle):
    readings = noisy(22)
    readings[idle] = 0
    with pytest.raises(ValueError, match="missing=0"):
        Trace(readings, "snr_db")
    with pytest.warns(UserWarning, match="missing readings"):
        assert means_db(Trace(readings, "snr_db", missing=0)) == pytest.approx(22, abs=0.6)
    assert Trace(readings, "snr_db", missing=[]).recording.tables[0].min() == 1


@pytest.mark.parametrize("n_steps", [4, 15])
def test_a_few_readings_that_carry_the_mean_are_refused(n_steps):
    readings = noisy(-98, 200)
    readings[20 : 20 + n_steps] = np.linspace(-73.5, 0, n_steps)
    with pytest.raises(ValueError, match="carry the mean") as caught:
        Trace(readings, "dbm", noise_dbm=-120)
    with pytest.warns(UserWarning, match=f"^{n_steps} missing readings"):
        mended = Trace(readings, "dbm", noise_dbm=-120, missing=advised(caught.value, "missing"))
    assert means_db(mended) == pytest.approx(22, abs=0.6)


def test_advice_for_a_second_placeholder_keeps_the_first():
    with pytest.raises(ValueError, match=r"missing=\[-999, 255\]"):
        Trace([*noisy(20), -999, 255], "snr_db", missing=-999)


def test_links_that_take_turns_are_refused_whatever_their_column_is_called():
    frame = pd.DataFrame({"Sender": [1, 3] * 30, "SNR": noisy(np.tile([22, 6], 30))})
    with pytest.raises(ValueError, match="jump by 16 dB") as caught:
        Trace(frame, "snr_db", "SNR")
    mended = Trace(frame, "snr_db", "SNR", advised(caught.value, "user_column"))
    assert means_db(mended) == pytest.approx([22, 6], abs=0.6)
    assert len(means_db(Trace(frame, "snr_db", "SNR", where={"Sender": [1, 3]}))) == 1


def test_merged_cells_are_refused_but_a_few_blanks_are_left_out():
    frame = pd.DataFrame({"mode": ["5G", None, None, "4G", None], "snr": [1, 2, 3, 4, 5]})
    with pytest.raises(ValueError, match="merged cells"):
        Trace(frame, "gain", "snr", where={"mode": "5G"})
    frame["mode"] = ["5G", "5G", None, "5G", "4G"]
    assert Trace(frame, "gain", "snr", where={"mode": "5G"}).means(1) == pytest.approx(7 / 3)


@pytest.mark.parametrize(
    ("label", "unit"), [("RSRP", "snr_db"), ("RSRP (dB)", "snr_db"), ("rx (dBm)", "gain_db")]
)
def test_a_power_is_not_read_as_an_snr_or_a_gain(label, unit):
    frame = pd.DataFrame({label: noisy(-20)})
    with pytest.raises(ValueError, match='unit="dbm"'):
        Trace(frame, unit)
    assert means_db(Trace(frame, unit, unusual="unit")) == pytest.approx(-20, abs=0.6)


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
    vectors = [" ".join(map(str, noisy(mean, 900))) for mean in (20, 8)]
    frame = pd.DataFrame({"vecvalue": vectors})
    with pytest.raises(ValueError, match="whole series") as caught:
        Trace(frame, "snr_db", "vecvalue")
    assert len(str(caught.value)) < 300
    advised_code = re.search(r"frame\[.*\.T", str(caught.value))[0]
    source = eval(advised_code)
    assert means_db(Trace(source, "snr_db")) == pytest.approx([20, 8], abs=0.3)


@pytest.mark.parametrize(
    "arguments",
    [
        {"cell_radius_m": 1e8},
        {"cell_radius_m": 1e200},
        {"distance_m": 1e300},
        {"bandwidth_hz": 1e300, "mean_snr_db": 10},
        {"speed_kmh": 1e9, "mean_snr_db": 10},
        {"speed_kmh": 0, "mean_snr_db": 10},
    ],
)
def test_an_error_names_the_argument_that_was_typed(arguments):
    faulty_argument = next(iter(arguments))
    with pytest.raises(ValueError, match=faulty_argument) as caught:
        Scenario.from_physical(**RADIO | arguments)
    assert not re.search("mean_gain|slot_duration|doppler", str(caught.value))


def test_the_cause_of_an_infeasible_scenario_is_named_in_the_users_fields():
    large = Scenario.from_physical(**RADIO | {"mean_snr_db": 10, "packet_bytes": 60_000})
    reason = lsched_gym.optimum(large).reason
    assert "must fit one slot" in reason
    assert "packet_bytes" in reason
    assert "packet_size" not in reason
    lossy = Scenario(n_rt=1, n_nrt=1, link=Link(block_loss=0.2))
    assert "block_loss alone leaves RT user 0 at most 0.8" in lsched_gym.optimum(lossy).reason


def test_a_huge_list_is_refused_by_its_length():
    with pytest.raises(ValueError, match="got 1,000,000 values"):
        Link(backoffs_db=list(range(10**6)))
