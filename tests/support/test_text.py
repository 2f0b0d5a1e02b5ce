"""Reading text as people save it."""

import pytest

from lsched_gym import Scenario
from lsched_gym.channels import Trace
from lsched_gym.support.text import decoded

MARK = "\ufeff"
UNICODE = [("", "utf-8"), (MARK, "utf-8"), (MARK, "utf-16-le"), (MARK, "utf-16-be")]
TABLE = "time;mast (30°);Zoë\n0;1,5;2\n1;2,5;1\u00a0200,5\n"


@pytest.mark.parametrize(("mark", "encoding"), UNICODE)
@pytest.mark.parametrize("title", ["time", "时间", "Время", "Ā", "한", "📶"])
def test_a_table_may_begin_with_any_letter(title, mark, encoding):
    text = f"{title},snr\n1,2\n3,4\n"
    assert decoded((mark + text).encode(encoding), "table") == text


@pytest.mark.parametrize(("mark", "encoding"), [*UNICODE, ("", "cp1252")])
def test_a_trace_and_a_scenario_are_the_same_in_each_encoding(tmp_path, mark, encoding):
    trace = tmp_path / "drive.csv"
    trace.write_bytes((mark + TABLE).encode(encoding))
    (table,) = Trace(trace, "gain", column=["mast (30°)", "Zoë"]).recording.tables
    assert table.tolist() == [[1.5, 2], [2.5, 1200.5]]

    scenario_file = tmp_path / "scenario.toml"
    scenario_file.write_bytes(f"{mark}n_rt = 2  # café\n".encode(encoding))
    assert Scenario.load(scenario_file) == Scenario(n_rt=2)


def test_a_mark_is_dropped_from_a_file_that_goes_on_in_a_code_page():
    data = "1,2\n".encode("utf-8-sig") + "# 30°\n".encode("cp1252")
    assert decoded(data, "table") == "1,2\n# 30°\n"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (TABLE.encode("utf-16-le"), "UTF-16 without a byte-order mark"),
        (TABLE.encode("utf-16-be"), "UTF-16 without a byte-order mark"),
        ((MARK + TABLE).encode("utf-32-le"), "UTF-32"),
        ((MARK + TABLE).encode("utf-32-be"), "UTF-32"),
        (TABLE.encode("utf-16")[:-1], "damaged"),
    ],
)
def test_another_file_is_refused_with_the_cause_and_the_remedy(data, cause):
    with pytest.raises(ValueError, match=f"drive.csv .*{cause}.*save it again as UTF-8"):
        decoded(data, "drive.csv")
