"""Other code pages, hostile text, and input that is far too large."""

import io
import sys

import gymnasium as gym
import pytest
from helpers import TINY, flags

from lsched_agents import LambertStrict
from lsched_agents.cli import main
from lsched_gym import Scenario, evaluate, optimum

pytestmark = pytest.mark.slow

SHORT = ["--slots", "30", "--burn-in", "0"]


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
@pytest.mark.parametrize(
    "command",
    [["watch", "--slots", "2", "--deadline", "2"], ["optimum"], ["benchmark", "edf", *SHORT]],
)
def test_output_fits_any_code_page(monkeypatch, encoding, command):
    stdout = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", stdout)
    main([*command, *flags(TINY)])
    stdout.flush()
    text = stdout.buffer.getvalue()
    assert len(text) > 100
    assert b"\\" not in text


@pytest.mark.parametrize("is_terminal", [True, False])
def test_watch_clears_the_screen_only_on_a_terminal(monkeypatch, is_terminal):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stdout", screen)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "40")
    main(["watch", "--slots", "2", *flags(TINY)])
    assert screen.getvalue().count("\x1b[2J") == (2 if is_terminal else 0)
    assert max(map(len, screen.getvalue().splitlines())) > 80  # the picture is not wrapped


def test_control_characters_never_reach_the_terminal(lsched, tmp_path):
    (tmp_path / "a\x1b[2J.py").write_text("def idle(obs): return [0, 0, 0, 0]")
    (tmp_path / "log.csv").write_text("a\x1b[31m,b\x07\n1.5,2\n2.5,3\n")
    outcomes = [
        lsched("benchmark", "a\x1b[2J.py:idle", "gone\x1b", *SHORT, *flags(TINY), status=1),
        lsched("trace", "log.csv", "--unit", "gain"),
        lsched("trace", "log.csv", "--unit", "gain", "--column", "c", status=2),
    ]
    for outcome in outcomes:
        text = outcome.out + outcome.err
        assert "\\x1b" in text
        assert not {"\x1b", "\x07"} & set(text)


@pytest.mark.parametrize(
    ("arguments", "content"),
    [
        (["--eval-seeds", 10**9], ""),
        (["--slots", 10**20], ""),
        (["--burn-in", 10**20], ""),
        (["--scenario", "scenario.toml"], "a." * 60_000 + "a = 1"),
        (["--scenario", "scenario.toml"], '"a,b".' * 20_000 + "a = 1"),
        (["--scenario", "scenario.toml"], "".join(f"key{k} = 1\n" for k in range(20_000))),
    ],
    ids=lambda value: str(value)[:20],
)
def test_absurd_sizes_get_a_short_refusal(lsched, tmp_path, arguments, content):
    (tmp_path / "scenario.toml").write_text(content)
    message = lsched("benchmark", *arguments, status=2).err
    assert len(message) < 600
    assert any(word in message for word in ("at most", "limit", "19,999"))


def test_absurd_batches_are_refused_and_an_unknown_field_is_both_errors():
    for n_envs, scenario in ((10**9, None), (10**6, "large")):
        with pytest.raises(ValueError, match=r"at most|limit"):
            gym.make_vec("LambertSched-v0", n_envs, scenario=scenario)
    for scenario in (None, "small"):
        with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as caught:
            gym.make("LambertSched-v0", scenario=scenario, frameskip=1)
        assert isinstance(caught.value, ValueError)


def test_results_print_as_short_tables_with_the_score_first():
    scenario = Scenario(**TINY)
    result = evaluate(LambertStrict(scenario), seeds=4, slots=6000, burn_in=6000)
    assert str(result).split()[:2] == ["score", f"{result.score:.2%}"]
    for printable in (result, optimum(scenario), scenario):
        lines = str(printable).splitlines()
        assert printable._repr_html_().count("<tr>") == len(lines)
        assert len(lines) < 20
        assert max(len(line) for line in lines) < 90


@pytest.mark.parametrize("fault", ["int('x')", "[][0]", "None + 1"])
def test_an_internal_error_is_not_blamed_on_the_input(lsched, monkeypatch, fault):
    from lsched_gym.core import bounds

    program = compile(f"lambda scenario: {fault}", bounds.__file__, "eval")
    monkeypatch.setattr(bounds, "bound_of", eval(program))
    assert "internal error" in lsched("optimum", status=70).err
    with pytest.raises((ValueError, IndexError, TypeError)):
        main(["optimum", "--traceback"])


def test_an_error_in_a_users_channel_names_its_file_and_line(lsched, tmp_path):
    (tmp_path / "own.py").write_text("class Bad:\n    def sample(self, *_):\n        int('x')\n")
    assert "own.py, line 3" in lsched("optimum", "--channel", "own.py:Bad", status=2).err


def test_control_characters_never_reach_a_file_or_an_echoed_argument(lsched, tmp_path):
    name = "a\x1b[2J\x07\nb"
    (tmp_path / f"{name}.py").write_text("def idle(obs): return [0, 0, 0, 0]")
    size = [*SHORT, *flags(TINY)]
    texts = [
        lsched("watch", "--slots", 1, *flags(TINY), "--out", f"{name}.gif").out,
        lsched("benchmark", f"{name}.py:idle", *size, "--out", "report").out,
        lsched("sweep", "--agents", f"{name}.py:idle", *size, "--out", "sweep").out,
        lsched("watch", "--start", name, status=2).err,
        (tmp_path / "report/report.html").read_text(),
    ]
    table = (tmp_path / "sweep/results.csv").read_text()
    texts.append(table)
    assert not {"\x1b", "\x07"} & set("".join(texts))
    assert len(table.splitlines()) == 2
