"""Progress, on a terminal and in a log."""

import io
import sys

import pytest

from lsched_gym.support.progress import progress_bar


@pytest.fixture(autouse=True)
def shown(monkeypatch):
    monkeypatch.setattr("lsched_gym.support.progress._is_hidden", False)


def test_a_log_gets_one_line_for_each_tenth(capsys):
    with progress_bar("Training", 2000, log=True) as show:
        for done in range(0, 2500, 50):
            show(done, "score 90%" if done >= 2000 else "")
    lines = [f"Training: {done:,} of 2,000" for done in range(200, 2000, 200)]
    assert capsys.readouterr().err.splitlines() == [*lines, "Training: 2,000 of 2,000, score 90%"]


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_label_stays_text(monkeypatch, is_terminal):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    with progress_bar("[red]{n}\x1b[2J", 1, log=True) as show:
        show(1)
    assert "[red]{n}\\x1b[2J" in stream.getvalue()
    assert "\x1b" not in stream.getvalue()
