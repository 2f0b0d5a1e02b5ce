"""Scenarios from distances, drops and speeds, against the formulas of TR 38.901."""

import math
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT
from PIL import Image
from scipy import stats

from lsched_gym import Scenario
from lsched_gym.core.bounds import optimum

RADIO = {
    "bandwidth_hz": 1e7,
    "slot_seconds": 1e-3,
    "packet_bytes": 200,
    "avg_power_dbm": 30,
    "max_power_dbm": 33,
}
NOISE_DBM = -174 + 70 + 7


def snrs_db(**arguments):
    scenario = Scenario.from_physical(**RADIO, **arguments)
    return 10 * np.log10(np.multiply(scenario.mean_gain, scenario.avg_power))


@pytest.mark.parametrize(
    ("path_loss", "loss_db"),
    [
        ("uma-nlos", 13.54 + 39.08 * math.log10(math.hypot(100, 23.5)) + 20 * math.log10(2)),
        ("umi-nlos", 22.4 + 35.3 * math.log10(math.hypot(100, 8.5)) + 21.3 * math.log10(2)),
        ((40, 3), 100),
    ],
)
def test_a_distance_gives_the_link_budgets_snr(path_loss, loss_db):
    carrier = {"carrier_ghz": 2} if isinstance(path_loss, str) else {}
    snr_db = snrs_db(distance_m=100, path_loss=path_loss, antenna_gain_db=5, **carrier)
    assert snr_db == pytest.approx(30 + 5 - loss_db - NOISE_DBM)


def test_a_drop_is_uniform_over_the_area_with_normal_shadowing():
    drop = {"n_rt": 0, "n_nrt": 4000, "cell_radius_m": 300, "path_loss": (0, 2)}
    plain = snrs_db(**drop)
    shadowed = snrs_db(**drop, shadowing_db=6)
    squares = 10 ** ((30 - NOISE_DBM - plain) / 10)
    assert stats.kstest(squares, stats.uniform(35**2, 300**2 - 35**2).cdf).pvalue > 0.01
    assert stats.kstest(shadowed - plain, stats.norm(0, 6).cdf).pvalue > 0.01
    macro = drop | {"path_loss": "uma-nlos"}
    assert np.std(snrs_db(**macro) - snrs_db(**macro, shadowing_db=0)) == pytest.approx(6, abs=0.2)
    assert (snrs_db(**drop, drop=1) != plain).all()


def test_a_speed_gives_its_doppler_shift():
    scenario = Scenario.from_physical(
        **RADIO, mean_snr_db=10, n_rt=1, n_nrt=1, speed_kmh=[3, 108], carrier_ghz=3
    )
    assert scenario.channel.doppler == pytest.approx([0.00834, 0.3002], rel=1e-3)


def test_a_dotted_name_changes_what_follows_from_it_and_nothing_else():
    scenario = Scenario.from_physical(
        **RADIO, cell_radius_m=200, speed_kmh=30, deadline=3, link={"block_loss": 0.1}
    )
    changed = scenario.replace(
        **{"physical.drop": 4, "physical.speed_kmh": 60, "link.report_delay": 2}
    )
    link = {"block_loss": 0.1, "report_delay": 2}
    assert changed == Scenario.from_physical(
        **RADIO, cell_radius_m=200, drop=4, speed_kmh=60, deadline=3, link=link
    )
    assert scenario == scenario.replace(physical=None)
    assert "MHz" in str(scenario)
    assert "MHz" not in str(scenario.replace(packet_size=2))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "exactly one of"),
        ({"mean_snr_db": 10, "distance_m": 50}, "exactly one of"),
        ({"mean_snr_db": 10, "drop": 3}, "drop has no effect"),
        ({"cell_radius_m": 20}, "above 35"),
        ({"distance_m": [50, 60]}, "has 2 values"),
        ({"distance_m": 50, "path_loss": "rma"}, "uma-nlos"),
        ({"distance_m": 50, "speed_kmh": 0}, "speed_kmh"),
        ({"distance_m": 50, "speed_kmh": 3, "channel": "rayleigh"}, "channel follows from"),
    ],
    ids=str,
)
def test_a_bad_argument_is_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        Scenario.from_physical(**RADIO, **arguments)


def test_the_example_file_is_the_urban_preset():
    example = Scenario.load(ROOT / "examples/urban.toml")
    assert example == Scenario.load("urban")
    assert example.physical == Scenario.load("urban").physical


def test_the_optimum_draws_a_drop(lsched, tmp_path):
    lines = [f"{name} = {value}" for name, value in RADIO.items()]
    (tmp_path / "cell.toml").write_text(
        "\n".join(["n_rt = 1", "n_nrt = 2", "[physical]", *lines, "cell_radius_m = 90"])
    )
    assert "Mbit/s" in lsched("optimum", "--scenario", "cell.toml", "--out", "cell.png").out
    lsched("optimum", "--n-rt", 1, "--n-nrt", 1, "--out", "plain.png")
    assert Image.open("cell.png").width > Image.open("plain.png").width
    assert ".pdf" in lsched("optimum", "--out", "cell.bmp", status=2).err


@pytest.mark.parametrize(
    ("mcs", "megahertz", "peak"),
    [("nr-64qam", 20, 81.9), ("nr-256qam", 100, 584)],
)
def test_a_carrier_peaks_as_ts_38_306_says(mcs, megahertz, peak):
    radio = {"bandwidth_hz": megahertz * 1e6, "slot_seconds": 5e-4, "packet_bytes": 300}
    radio |= {"avg_power_dbm": 40, "max_power_dbm": 40, "mean_snr_db": 90, "nrt_packet_bytes": 1e6}
    radio |= {"n_rt": 0, "n_nrt": 1, "link": {"mcs": mcs}, "unusual": ["mean_snr_db"]}
    best = optimum(Scenario.from_physical(**radio))
    assert best.units.mbps(best.throughput) == pytest.approx(peak, rel=1e-3)
    assert "no overhead" not in str(best)


@pytest.mark.parametrize(
    ("megahertz", "slot_ms", "carrier_ghz", "elements"),
    [
        (10, 1, 2, 52 * 168 * 0.86),
        (100, 0.25, 3.5, 135 * 168 * 0.86),
        (100, 0.25, 28, 132 * 168 * 0.82),
        (400, 0.125, 28, 264 * 168 * 0.82),
    ],
)
def test_a_slot_of_nr_has_its_resource_elements(megahertz, slot_ms, carrier_ghz, elements):
    band = {"bandwidth_hz": megahertz * 1e6, "slot_seconds": slot_ms / 1e3}
    scenario = Scenario.from_physical(
        **RADIO | band, distance_m=100, carrier_ghz=carrier_ghz, link={"mcs": "nr-64qam"}
    )
    assert scenario.slot_duration * 8 * 200 * math.log(2) == pytest.approx(elements)


@pytest.mark.parametrize("snrs", [{"mean_snr_db": 10}, {"distance_m": 100, "path_loss": (60, 2)}])
def test_the_carrier_chooses_the_overhead_even_where_it_sets_no_path_loss(snrs):
    band = {"bandwidth_hz": 100e6, "slot_seconds": 0.25e-3, "carrier_ghz": 28}
    scenario = Scenario.from_physical(**RADIO | band | snrs, link={"mcs": "nr-64qam"})
    assert scenario.slot_duration * 8 * 200 * math.log(2) == pytest.approx(132 * 168 * 0.82)


def test_the_default_overhead_follows_the_link_and_the_band():
    plain = Scenario.from_physical(**RADIO, mean_snr_db=10)
    with_table = plain.replace(link={"mcs": "nr-256qam"})
    assert with_table.slot_duration / plain.slot_duration == pytest.approx(52 * 168 * 0.86 / 1e4)
    assert with_table.replace(link="ideal").slot_duration == plain.slot_duration
    assert with_table.replace(physical={"overhead": 0}).slot_duration == plain.slot_duration
    with pytest.raises(ValueError, match=r"no carrier of 7 MHz.*physical\.overhead"):
        with_table.replace(physical={"bandwidth_hz": 7e6})
    odd = with_table.replace(physical={"bandwidth_hz": 7e6, "overhead": 0.5})
    assert odd.slot_duration == pytest.approx(0.35 * plain.slot_duration)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_every_table_of_a_stored_run_says_that_it_counts_no_overhead(lsched):
    stored = ["--scenario", ROOT / "tests/stored/v3/run", "--no-bound"]
    printed = lsched("benchmark", "edf", *stored, "--slots", 50, "--burn-in", 0, "--out", "out").out
    for text in (printed, Path("out/report.html").read_text(), lsched("table", "out").out):
        assert "No overhead is counted" in text
