"""The shapes of public logs, and the arguments by which users say what they mean."""

import ast
import bz2
import gzip
import lzma
import re
import shlex
import sys
import tomllib
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from lsched_gym import OFDMAScenario, Scenario, optimum
from lsched_gym.channels import Trace
from lsched_gym.channels.traces import formats

pytestmark = pytest.mark.filterwarnings("error")

SNRS = np.array([[4.0, 17], [6, 15], [5, 19], [3, 16]])


def make_log():
    """A base station's log of two users. Their downlinks have the `SNRS`, and their uplinks -2."""
    rows = []
    for slot, (first_snr, second_snr) in enumerate(SNRS):
        time = slot / 100
        rows.append((time, "DL", 3, 21, first_snr))
        rows.append((time, "DL", 3, 22, second_snr))
        rows.append((time, "UL", 3, 21, -2))
        rows.append((time, "UL", 3, 22, -2))
    return pd.DataFrame(rows, columns=["time", "link", "cellId", "rnti", "sinr"])


LOG = make_log()
DOWNLINK = {"column": "sinr", "user_column": "rnti", "where": {"link": "DL"}}


def decibels(source, unit="snr_db", **arguments):
    """The readings of a source's trace in dB, as a list for each slot."""
    tables = Trace(source, unit, **arguments).recording.tables
    return (10 * np.log10(np.hstack(tables))).round(6).tolist()


@pytest.fixture
def read(tmp_path):
    """A function that reads a text as a trace's file. Each space in the text ends a line."""

    def from_text(text, unit="snr_db", **arguments):
        (tmp_path / "log.csv").write_text(text.replace(" ", "\n"))
        return decibels(tmp_path / "log.csv", unit, **arguments)

    return from_text


def write_zip(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("log.csv", LOG.to_csv(index=False))
        archive.writestr("__MACOSX/._log.csv", "\0")


WRITERS = {
    "gz": lambda path: path.write_bytes(gzip.compress(LOG.to_csv().encode())),
    "bz2": lambda path: path.write_bytes(bz2.compress(LOG.to_csv(sep=";").encode())),
    "xz": lambda path: path.write_bytes(lzma.compress(LOG.to_csv().encode("utf-16"))),
    "zip": write_zip,
    "parquet": LOG.to_parquet,
    "xlsx": lambda path: LOG.to_excel(path, startrow=2, startcol=1, index=False),
    "npz": lambda path: np.savez(path, **{name: LOG[name].tolist() for name in LOG}),
    "mat": lambda path: savemat(path, {name: LOG[name].tolist() for name in LOG}),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_reads_alike_and_a_cut_file_is_refused(tmp_path, suffix):
    path = tmp_path / f"log.{suffix}"
    WRITERS[suffix](path)
    assert decibels(path, **DOWNLINK) == SNRS.tolist()
    with pytest.raises(ValueError, match="several directions"):
        Trace(path, "snr_db", "sinr", "rnti")
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(ValueError, match=f"log.{suffix}"):
        Trace(path, "snr_db", **DOWNLINK)


def test_a_data_frame_may_have_any_other_columns_and_an_index():
    frame = LOG.assign(time=pd.to_datetime(LOG.time, unit="s"), remark="fine", ok=True)
    assert decibels(frame, **DOWNLINK) == SNRS.tolist()
    assert decibels(frame.set_index(["time", "rnti"]), **DOWNLINK) == SNRS.tolist()
    wide = pd.DataFrame(SNRS, columns=["a", "b"]).assign(at=pd.date_range("2024", periods=4))
    assert decibels(wide) == SNRS.tolist()


@pytest.mark.parametrize("save", [savemat, lambda path, arrays: np.savez(path, **arrays)])
def test_column_picks_a_variable_and_a_vector_is_one_user(tmp_path, save):
    path = tmp_path / "arrays.npz"
    save(path, {"all": SNRS, "one": SNRS[None, :, 0], "seed": 1})
    assert decibels(path, column="all") == SNRS.tolist()
    assert decibels(path, column="one") == SNRS[:, :1].tolist()
    with pytest.raises(ValueError, match=r"pick a variable with column=.*all \(4, 2\)"):
        Trace(path, "snr_db")


def test_a_sheet_of_notes_is_passed_over_and_two_of_readings_are_refused(tmp_path):
    for name, other in (("one", pd.DataFrame({"note": ["read me", 2024]})), ("two", LOG)):
        with pd.ExcelWriter(tmp_path / f"{name}.xlsx") as book:
            other.to_excel(book, sheet_name="first", index=False)
            LOG.to_excel(book, sheet_name="second", index=False)
    assert decibels(tmp_path / "one.xlsx", **DOWNLINK) == SNRS.tolist()
    with pytest.raises(ValueError, match="sheets 'first', 'second'"):
        decibels(tmp_path / "two.xlsx", **DOWNLINK)


def test_a_missing_engine_is_named(tmp_path, monkeypatch):
    path = tmp_path / "log.xlsx"
    WRITERS["xlsx"](path)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match="pip install openpyxl"):
        Trace(path, "snr_db", **DOWNLINK)


def test_an_archive_is_held_to_the_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "MAX_BYTES", 100)
    for suffix in ("gz", "zip"):
        path = tmp_path / f"log.{suffix}"
        WRITERS[suffix](path)
        with pytest.raises(ValueError, match="unpacks to over"):
            Trace(path, "snr_db", **DOWNLINK)


@pytest.mark.parametrize(
    ("other", "user", "kind"),
    [
        ("CellId", "RNTI", "cells"),
        ("CellId", "IMSI", "cells"),
        ("BWPId", "IMSI", "bandwidth parts"),
        ("ComponentCarrierId", "IMSI", "carriers"),
        ("DL/UL", "IMSI", "directions"),
        ("IMSI", "RNTI", "users"),
        ("antenna", "IMSI", "things"),
    ],
)
@pytest.mark.parametrize("in_blocks", [False, True])
def test_rows_of_different_things_are_refused_until_settled(read, other, user, kind, in_blocks):
    rows = [f"{slot},7,{part},{SNRS[slot, part]}" for slot in range(4) for part in (0, 1)]
    if in_blocks:
        rows = rows[::2] + rows[1::2]
    text = " ".join([f"time,{user},{other},snr", *rows])
    with pytest.raises(ValueError, match=f"'{other}'.*several {kind}.*where=.*user_column="):
        read(text, column="snr", user_column=user)
    assert read(text, column="snr", user_column=[other, user]) == SNRS.tolist()
    assert read(text, user_column=user, where={other: 1}) == SNRS[:, 1:].tolist()


def test_a_user_that_changes_cell_is_one_user(read):
    rows = " 0,5,1,1,4 1,5,1,1,6 2,5,2,9,5 3,5,1,3,3"
    one = SNRS[:, :1].tolist()
    assert read("time,IMSI,cellId,RNTI,snr" + rows, column="snr", user_column="IMSI") == one
    assert read("time,x,Node,CellID,snr" + rows, column="snr") == one
    with pytest.raises(ValueError, match="several cells"):
        read("time,RNTI,cellId,x,snr" + rows, column="snr", user_column="RNTI")
    with pytest.raises(ValueError, match="whose row"):
        read("time,gNB,a 0,1,4 1,1,5 2,2,3")


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("time,SINR(dB)", "snr"),
        ("time,snr_db", "gain"),
        ("time,sinrDb", "snr"),
        ("time,sinrLinear", "snr_db"),
        ("time,SNR_dB_UE1", "snr"),
        ("time,SNRDB", "snr"),
        ("time,SNR[linear]", "snr_db"),
        ("time,RSRP(dBm)", "snr_db"),
        ("time,power(mW)", "gain_db"),
        ("time,snr s,dB", "snr"),
        ("time,snr datetime,dB", "snr"),
        ("when,snr (ms),[dB]", "snr"),
    ],
)
def test_a_header_that_contradicts_the_unit_is_refused(read, header, unit):
    with pytest.raises(ValueError, match=f"the header says .*, but unit is '{unit}'"):
        read(f"{header} 0,4 1,6 2,5", unit, column=1)


def test_a_row_of_units_is_neither_header_nor_reading(read):
    rows = " 4,17 6,15 5,19 3,16"
    assert read("near,far dB,dB" + rows, column=["near", "far"]) == SNRS.tolist()
    assert read("time,a -,- 0,4 1,-3") == [[4], [-3]]
    assert read("time,a datetime,dB 0,4 1,-3") == [[4], [-3]]
    assert read("time,ue,a ,,- 0,1,4 1,1,-3", user_column="ue") == [[4], [-3]]
    assert read("a,b dB,dB" + rows + " a,b dB,dB" + rows) == 2 * SNRS.tolist()


@pytest.mark.parametrize("mark", [0, -999, 255, -3276.8, "ERR"])
def test_a_placeholder_is_refused_until_it_is_named(read, mark):
    text = f"time,rx 0,{mark} 1,-96 2,{mark} 3,-91"
    power = {"unit": "dbm", "noise_dbm": -100}
    with pytest.raises(ValueError, match=f"line 2: '?{mark}.*missing="):
        read(text, **power)
    with pytest.warns(UserWarning, match="^2 missing readings"):
        assert read(text, **power, missing=mark) == [[4], [4], [4], [9]]


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("run,type,module,name,vectime,vecvalue a,vector,b,c,0,1", {}, "OMNeT.*not read here"),
        ('{"snr":[1,2]}', {}, "JSON"),
        ("a 1.5", {"unit": "dbm"}, "needs noise_dbm"),
        ("a 1.5", {"noise_dbm": -90}, 'goes with unit="dbm"'),
        ("a,b 1.5,up", {"where": {"b": "down"}}, "keeps no row.*it has up"),
        ("a 1.5", {"where": "a=1"}, "must be a dict"),
    ],
)
def test_what_cannot_be_read_says_why(read, text, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        read(text, **arguments)


def test_an_absurd_snr_says_to_check_the_unit():
    scenario = Scenario(n_rt=1, n_nrt=1)
    faint_trace = Trace(SNRS - 100, "gain_db")
    with pytest.raises(ValueError, match=r'far below 0 dB.*unit="dbm"'):
        scenario.replace(channel=faint_trace)
    assert optimum(scenario.replace(channel=faint_trace, mean_gain=1e9)).feasible

    for scenario_class in (Scenario, OFDMAScenario):
        with pytest.raises(ValueError, match="far above any radio's"):
            scenario_class(channel=Trace(SNRS + 90, "snr_db"))
        scenario_class(channel=Trace(SNRS + 90, "snr_db", unusual="range"))


def test_the_command_shows_what_it_read_and_its_lines_make_the_same_trace(lsched, tmp_path):
    LOG.to_csv(tmp_path / 'my "log".csv', index=False)
    choice = ["--column", "sinr", "--user-column", "cellId", "rnti", "--where", "link=DL"]
    printed = lsched("trace", 'my "log".csv', "--unit", "snr_db", *choice, "--missing", -1).out
    assert "left out: 'time'" in printed
    assert "3/22 4 0 15.0 17.0 19.0 1" in " ".join(printed.split())
    lines = printed[printed.index("[channel]") :]
    (tmp_path / "scenario.toml").write_text(lines)
    assert Scenario.load("scenario.toml").channel == Trace(SNRS, "snr_db")
    assert tomllib.loads(lines)["channel"]["missing"] == -1
    lsched("trace", 'my "log".csv', "--unit", "snr_db", *choice, "--out", "series.png")
    assert (tmp_path / "series.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "text",
    [
        "node,cell,snr 1,1,4 1,1,5 2,1,6 2,1,7",
        "time,RNTI,snr " + " ".join(f"{k},{k // 3 % 2},4" for k in range(30)),
        "time,BWPId,snr " + " ".join(f"{k},{k // 10 % 2},4" for k in range(30)),
        "time,freq,snr " + " ".join(f"{k % 6000},{k // 6000},4" for k in range(12_000)),
        ",time,link,snr " + " ".join(f"{k},{k // 2},{k % 2},4" for k in range(12)),
    ],
    ids=lambda text: text.split()[0],
)
def test_mixed_rows_are_found_in_blocks_and_far_into_a_file(read, text):
    with pytest.raises(ValueError, match="belong to several"):
        read(text, column="snr")


@pytest.mark.parametrize(
    "other", ["Direction,N,S,N", "State,Up,Down,Up", "Band,3,7,7", "Wei_Lin,1,2,3"]
)
def test_other_columns_of_one_users_log_are_no_concern(read, other):
    rows = zip(["time,snr", "0,4", "1,5", "2,6"], other.split(","), strict=True)
    assert read(" ".join(map(",".join, rows)), column="snr") == [[4], [5], [6]]


@pytest.mark.parametrize("ids", [("8935301000000000001", "8935301000000000002"), ("46e1", "0460")])
def test_users_that_are_one_float_stay_apart(read, ids):
    text = two_users("time,sim,snr", *ids)
    assert read(text, column="snr", user_column="sim") == SNRS.tolist()


@pytest.mark.parametrize("marks", [(-999, -998), (99, 127), (-np.inf, -999)])
def test_placeholders_do_not_hide_one_another(marks):
    with pytest.raises(ValueError, match="give missing="):
        Trace(np.c_[[4, 5, 6, *marks], [60, 70, 80, 90, 100]], "snr_db")


def test_pandas_objects_keep_what_their_names_and_indices_say(tmp_path):
    downlink = LOG[LOG.link == "DL"].drop(columns="link")
    with pytest.raises(ValueError, match="whose row"):
        Trace(downlink.set_index(["time", "rnti"]).sinr, "snr_db")
    with pytest.raises(ValueError, match="says dB"):
        Trace(downlink.sinr.rename("sinr_db"), "snr")

    savemat(tmp_path / "matrix.mat", {"snr_dB": SNRS})
    with pytest.raises(ValueError, match="says dB"):
        Trace(tmp_path / "matrix.mat", "snr")

    both_directions = pd.concat({"DL": downlink, "UL": downlink})
    with pytest.raises(ValueError, match="directions"):
        Trace(both_directions, "snr_db", column="sinr", user_column="rnti")

    flagged_snrs = np.column_stack([SNRS[:, 0], [1, 0, 1, 0]])
    assert decibels(flagged_snrs, where={"1": 1}) == [[4], [5]]


@pytest.mark.parametrize(
    "times",
    [
        ["2025-03-02 10:00:01", "2025-03-02 10:00:02", "2025-03-02 10:00:03"],
        ["2025-03-02T23:59:59Z", "2025-03-03T00:00:00.5Z", "2025-03-03T00:00:01Z"],
        ["9:59:59", "10:00:00", "10:00:01"],
        ["11:59 AM", "12:00 PM", "1:00 PM"],
        ["31.01.2025 10:00", "01.02.2025 10:00", "02.02.2025 10:00"],
        ["2025.03.02_09.59.59", "2025.03.02_10.00.00", "2025.03.02_10.00.01"],
        ["t9", "t10", "t11"],
    ],
    ids=lambda times: times[0],
)
def test_text_times_are_replayed_in_order_when_the_first_user_lacks_one(times):
    first, second, third = times
    rows = [(first, "a", 1), (third, "a", 3), (first, "b", 7), (second, "b", 8), (third, "b", 9)]
    log = pd.DataFrame(rows, columns=["time", "device", "snr"])
    with pytest.warns(UserWarning, match="1 missing"):
        assert decibels(log, column="snr", user_column="device") == [[1, 7], [1, 8], [3, 9]]


def test_zeros_before_attaching_are_refused_but_real_zeros_are_not():
    with pytest.raises(ValueError, match="give missing=0"):
        Trace([0, 0, 0, 18, 19, 17, 3, 18], "snr_db")
    assert decibels([0, 0, 0, 2, 9, 15]) == [[0], [0], [0], [2], [9], [15]]


def test_a_cqi_is_no_number_of_decibels():
    log = pd.DataFrame({"time": range(4), "wbCQI": [0, 1, 7, 15]})
    with pytest.raises(ValueError, match='unit="cqi"'):
        Trace(log, "snr_db", "wbCQI")
    trace = Trace(log, "cqi", "wbCQI")
    expected = 2 ** np.array([0, 78 / 512, 378 / 256, 948 * 6 / 1024]) - 1
    assert trace.is_snr
    assert trace.recording.tables[0][:, 0] == pytest.approx(expected, rel=1e-3)
    with pytest.raises(ValueError, match="16 is not a CQI"):
        Trace([3, 16], "cqi")


@pytest.mark.parametrize(("name", "first"), [("SNR, dB", "4.0"), ("7", "5.0"), ("1", "6.0")])
def test_a_flag_that_is_a_columns_whole_name_means_that_column(lsched, tmp_path, name, first):
    (tmp_path / "log.csv").write_text('time,"SNR, dB",7,1\n0,4,5,6\n1,4,5,6\n')
    printed = lsched("trace", "log.csv", "--unit", "snr_db", "--column", name).out
    assert f"2 0 {first}" in " ".join(printed.split())


def two_users(header, first_id, second_id):
    """The text of a log of the `SNRS`, with one row for each slot and user."""
    lines = [header]
    for slot, (first_snr, second_snr) in enumerate(SNRS):
        lines.append(f"{slot},{first_id},{first_snr}")
        lines.append(f"{slot},{second_id},{second_snr}")
    return "\n".join(lines)


ADVISED = [
    two_users("time,rnti,snr", 71234567, 912345678),
    two_users("time,imsi,snr", 8935301000000000001, 8935301000000000002),
    two_users("time,rnti,snr", "46e1", "46f0"),
    two_users("time,device (name),snr", "a phone with a very long name", "b's"),
    "time,snr\n0,4\n1,4294967295\n2,5",
    "time,snr\n0,4\n1,-3276.8\n2,-3276.8\n3,5\n4,6\n5,7",
    "time,snr\n0,4\n1,no signal\n2,5\n3,5",
    "time,snr (linear)\n0,4\n1,5",
    "time,snr cqi\n0,4\n1,5",
    "time,snr\n" + "".join(f"{k},{'-' if 3 < k < 70 else k % 5}\n" for k in range(80)),
    "time,snr\n" + "".join(f"{k},7\n" for k in range(9)),
]


@pytest.mark.parametrize("text", ADVISED, ids=lambda text: text[:26])
def test_all_advice_works_when_it_is_pasted(lsched, tmp_path, text):
    path = tmp_path / "log.csv"
    path.write_text(text)
    header = text.split("\n")[0]
    column = header.split(",")[-1]

    with pytest.raises(ValueError) as caught:
        Trace(path, "snr_db", column)
    name_and_value = r"(\w+)=(\{.*?\}|'.*?'|\".*?\"|-?\d+(?:\.\d+)?)"
    advised_arguments = re.findall(name_and_value, str(caught.value))
    assert advised_arguments
    for name, value in advised_arguments:
        arguments = {"unit": "snr_db", "column": column, name: ast.literal_eval(value)}
        with warnings.catch_warnings(record=True) as later_warnings:
            warnings.simplefilter("always")
            Trace(path, **arguments)
        for warning in later_warnings:
            assert "each holds the last value" in str(warning.message)

    command = ["trace", path, "--unit", "snr_db", "--column", column]
    with warnings.catch_warnings(action="always"):
        message = lsched(*command, status=2).err
        advised_flags = re.findall(r"--[a-z-]+ (?:'.*?'|[^ ,]*[^ ,.\n])", message)
        assert len(advised_flags) == len(advised_arguments)
        for flag in advised_flags:
            assert "missing=" not in lsched(*command, *shlex.split(flag)).err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("at(ms) snr(db)\n1 8 0.5\n2 9 0.5\n", "header has 2 names, but the rows have 3 fields"),
        ("Up\n---Cell---|---DL---\n pci | snr\n 3 | 20\n", "a console log.*CSV.*DataFrame"),
        ("time,rnti,snr\n0,1,4\n1,1,5\n2,2,6\n3,2,7\n4,2,8\n", "only a part of the times"),
    ],
)
def test_the_message_names_the_cause(tmp_path, text, message):
    (tmp_path / "log.txt").write_text(text)
    with pytest.raises((ValueError, UserWarning), match=message):
        Trace(tmp_path / "log.txt", "snr_db", "snr", "rnti" if "rnti" in text else None)
