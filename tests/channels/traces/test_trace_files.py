"""Trace files as people save them."""

import numpy as np
import pandas as pd
import pytest

from lsched_gym.channels import Trace
from lsched_gym.channels.traces import loading, sheet

pytestmark = pytest.mark.filterwarnings("error")

GAINS = np.array([[1.5, 0.25], [0.75, 2], [3, 1200.5], [0.5, 1.25]])
ROWS = "1.5,0.25\n0.75,2\n3,1200.5\n0.5,1.25\n"
TIMED = "".join(f"{slot},{row}\n" for slot, row in enumerate(ROWS.split()))
WIDE = "time,René,Zoë\n" + TIMED
EUROPEAN = WIDE.replace(",", ";").replace(".", ",")
LONG = "% time\tIMSI\trsrp\tsinr\n" + "".join(
    f"0.00{slot}\t{user}\t1e-14\t{GAINS[slot, place]}\n"
    for slot in range(4)
    for place, user in ((1, 10), (0, 9))
)


@pytest.fixture
def read(tmp_path):
    """A function that saves a text as a file, and returns the readings of its trace."""

    def tables(content, unit="gain", **columns):
        path = tmp_path / "cell.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return np.hstack(Trace(path, unit, **columns).recording.tables).tolist()

    return tables


SAVED_FORMS = {
    "plain": WIDE,
    "no header": ROWS,
    **{encoding: WIDE.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "cp1252")},
    "Windows line ends": WIDE.replace("\n", "\r\n"),
    "old Mac line ends": WIDE.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "decimal commas, no header": ROWS.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "decimal commas and spaces": EUROPEAN.replace(";", " "),
    "thousands": WIDE.replace("1200.5", '"1,200.5"'),
    "European thousands": EUROPEAN.replace("1200", "1.200"),
    "Excel's sep line": "sep=;\n" + EUROPEAN,
    "aligned spaces": "  " + WIDE.replace(",", "   ").replace("\n", " \n  "),
    "spaces after commas": WIDE.replace(",", ", "),
    "quoted": '"' + WIDE.replace(",", '","').replace("\n", '"\n"')[:-1],
    "trailing commas": WIDE.replace("\n", ",,\n"),
    "title": "Drive 3, May 2024\n\n" + WIDE,
    "padded title": "Drive test,,\n" + WIDE,
    "title, no header": "Measured gains\n" + ROWS,
    "# header": "# made by a script\n# " + WIDE,
    "% header with spaces": "% time a b\n" + TIMED,
    "prose comment": "# over time\n" + ROWS,
    "units row": WIDE.replace("\n", "\n(s),-,-\n", 1),
    "blank rows": "\n" + WIDE.replace("\n", "\n\n,,\n"),
    "upper case": WIDE.upper(),
    "time with a unit": WIDE.replace("time", "Time (ms)"),
    "time last": "a,b,slot\n" + "".join(f"{row},{k}\n" for k, row in enumerate(ROWS.split())),
    "numbered users": "time,101,102\n" + TIMED,
    "dates": "Timestamp,a,b\n" + "".join(f"2024-01-01 10:00:0{row}\n" for row in TIMED.split()),
    "data frame": pd.DataFrame(GAINS).to_csv(),
    "data frame with numbered users": pd.DataFrame(GAINS, columns=[7, 3]).to_csv(),
    "joined logs": WIDE.replace("2,3,", "time,René,Zoë\n2,3,"),
    "totals": WIDE + "Total,5.75,1204\n",
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_one_column_a_user(read, form):
    assert read(SAVED_FORMS[form]) == GAINS.tolist()


@pytest.mark.parametrize(
    "content",
    [
        "1.5\n0.75\n3\n0.5",
        "1,5\n0,75\n3\n0,5",
        "SNR (linear)\n1,5\n0,75\n3,0\n0,5",
        "My drive test\ngain\n1.5\n0.75\n3\n0.5",
    ],
)
def test_a_single_column(read, content):
    assert read(content) == GAINS[:, :1].tolist()


def test_whole_numbers_with_commas_need_a_header_or_the_users_word(read):
    assert read("a,b\n4,1\n2,5\n") == [[4, 1], [2, 5]]
    for title in ("", "# Messung, Mai\n"):
        text = title + "4,1\n2,5\n"
        with pytest.raises(ValueError, match="two columns of whole numbers"):
            read(text)
        assert read(text, unusual="commas") == [[4, 1], [2, 5]]
        assert read(text, column=[0, 1]) == [[4, 1], [2, 5]]


@pytest.mark.parametrize("columns", [[0], [0, 1], [1, 2, 3], [101, 102]])
def test_a_header_of_numbers_is_no_reading(read, columns):
    gains = np.random.default_rng(0).uniform(1, 2, (20, len(columns))).round(3)
    with pytest.warns(UserWarning, match="read as its header"):
        assert read(pd.DataFrame(gains, columns=columns).to_csv(index=False)) == gains.tolist()


def test_a_frame_number_that_wraps_keeps_its_order_and_other_times_are_pointed_out(read):
    rows = "sfn,ue,snr\n1023,1,1.5\n1023,2,2\n0,1,3\n0,2,4\n"
    assert read(rows, column="snr", user_column="ue") == [[1.5, 2], [3, 4]]
    with pytest.warns(UserWarning, match="times differ"):
        read("time,ue,snr\n0,1,1.5\n1,1,2\n5,2,3\n6,2,4\n", column="snr", user_column="ue")


def test_gaps_at_the_start_of_a_log_are_counted(read):
    with pytest.warns(UserWarning, match="^2 missing"):
        assert read("Op,SNR\nA,-\nA,-\nA,5\nA,6", column="snr") == [[5], [5], [5], [6]]


@pytest.mark.parametrize(
    ("name", "encoding"), [("SNR", "utf-8"), ("ОСШ", "cp1251"), ("Úroveň", "cp1250")]
)
def test_a_log_has_a_named_column_in_any_case_and_code_page(read, name, encoding):
    log = f"Timestamp,Mode,{name},Ping\n" + "".join(
        f"2019.12.16_07.22.43,5G,{value},-\n" for value in ("10", "0.0", "-10")
    )
    assert read(log.encode(encoding), "gain_db", column=name.lower()) == [[10], [1], [0.1]]


@pytest.mark.parametrize("content", [LONG, LONG.replace("\t", " "), LONG.replace(".", ",")])
def test_one_row_a_user_and_time(read, content):
    assert read(content, column="SINR", user_column="imsi") == GAINS.tolist()


def test_an_absent_row_is_a_gap_and_keeps_users_in_step(read):
    without = LONG.replace("0.001\t9\t1e-14\t0.75\n", "")
    with pytest.warns(UserWarning, match="^1 missing reading "):
        gains = read(without, column="sinr", user_column="IMSI")
    assert gains == [[1.5, 0.25], [1.5, 2], [3, 1200.5], [0.5, 1.25]]


def test_gaps_hold_the_last_value_with_one_warning_for_all_files(tmp_path):
    (tmp_path / "a.csv").write_text("a,b\n-,1\n2,\n,\nNaN,-\n5,6\n")
    np.save(tmp_path / "b.npy", [7, np.nan])
    with pytest.warns(UserWarning, match="^5 missing readings") as caught:
        first, second = Trace([tmp_path / "a.csv", tmp_path / "b.npy"], "gain").recording.tables
    assert len(caught) == 1
    assert second.tolist() == [[7], [7]]
    assert first.tolist() == [[2, 1], [2, 1], [2, 1], [5, 6]]


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        ("a,b\n1,-\n2,-\n", {}, "column 'b', line 2.*no reading"),
        ("# x\na,b\n\n1,2\n3,-4\n", {}, "column 'b', line 5: -4 is negative"),
        ("a,b\n1.5,2\n3,inf\n", {}, "column 'b', line 3: inf is too large"),
        (WIDE.replace("0.25", "0.2x"), {}, "column 'Zoë', line 2: '0.2x' is not a number"),
        (ROWS.replace("1.5", "#REF!"), {}, "column 0, line 1: '#REF!' is not a number"),
        ("gain\n~1.5\n2.5\n3.5\n", {}, "line 2: '~1.5' is not a number"),
        ("day,snr\nJun 1,#REF!\nJun 2,1.5\nJun 3,2.5", {"column": "snr"}, "line 2: '#REF!'"),
        (WIDE + "4,1,5,2,5\n", {}, "line 6: there are more than 3 fields"),
        ("a b\n" + "1.5  2.5 \n" * 9 + "1 2\t3  4\n", {}, "line 11: there are more than 2 fields"),
        ("a,b\n" + "1.5,2.5\n" * 9 + '1,"2,3,4,5"\n1,2,3,4\n', {}, "line 12: there are more than"),
        ("a,b\n" + "1.5,2.5\n" * 500 + '1,"2\n3,4\n', {}, "is not a table"),
        (TIMED, {}, "column 0, line 1.*rises like a time"),
        ("when,a,b\n" + TIMED, {}, "column 'when'.*rises like a time"),
        ("time,rsrp,snr\n" + TIMED, {}, "different quantities"),
        ("V1,V2,V3\n" + TIMED, {}, "column 'V1'.*rises like a time"),
        ("ue_time,ue_1,ue_2\n" + TIMED, {}, "column 'ue_time'.*named like a time"),
        ("".join(f"{k % 9},{7 * k % 5}.5\n" for k in range(40)), {}, "rises like a time"),
        ("S,T\n1.5,9\n2.5,4\n0.5,2\n", {}, "column 'T'.*does not run like one"),
        ("a,mean\n" + ROWS, {}, "column 'mean'.*sum up"),
        ("rnti,snr\n" + "1,2.5\n2,3.5\n" * 3, {"column": "snr"}, "several users"),
        ("node,cell,snr\n1,1,4\n1,,5\n2,1,6\n2,1,7\n", {"column": "snr"}, "several users"),
        ("a b\n1.5 2\n4.5\n1 2\n3 1\n", {}, "line 3: a field is absent"),
        ("snr\n5.5 dB\n6.5 dB\n", {}, "dB|text"),
        ("time\n1\n2\n", {}, "only a time"),
        (LONG, {}, "column 'IMSI'.*unclear"),
        (LONG, {"column": "sinr"}, "column 'IMSI'.*several users"),
        (LONG, {"user_column": "IMSI"}, "unclear"),
        (LONG, {"column": "snr", "user_column": "IMSI"}, "Did you mean 'sinr'"),
        ("snr,SNR\n" + ROWS, {"column": "Snr"}, r"columns \[0, 1\] are all"),
        (ROWS, {"column": "snr"}, "no header"),
        ('a,b\n"1,234",2\n"2,500",3\n', {}, "line 2.*decimal or mark thousands"),
        ("", {}, "no reading"),
        (b"PK\3\4\0\0\x08workbook", {}, "not text"),
    ],
)
def test_a_bad_file_is_refused_with_its_place_and_cause(read, content, columns, message):
    with pytest.raises(ValueError, match=f"cell.csv.*{message}"):
        read(content, **columns)


def test_columns_can_be_picked_by_position(read):
    assert read(TIMED, column=[1, 2]) == GAINS.tolist()


def test_size_limits_are_kept(read, tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(sheet.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="limit for a trace is 1,000 MB"):
        Trace(tmp_path / "huge.csv", "gain")
    monkeypatch.setattr(sheet, "MAX_FIELDS", 7)
    with pytest.raises(ValueError, match="8 fields"):
        read(ROWS)


def test_a_file_is_parsed_once_until_it_changes(read):
    before = loading._read.cache_info().misses
    assert read("1.5") == [[1.5]]
    assert read("1.5") == [[1.5]]
    assert read("2.5") == [[2.5]]
    assert loading._read.cache_info().misses == before + 2


def test_a_pickled_array_is_not_opened(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}]), allow_pickle=True)
    with pytest.raises(ValueError, match="not an array of numbers"):
        Trace(tmp_path / "objects.npy", "gain")
