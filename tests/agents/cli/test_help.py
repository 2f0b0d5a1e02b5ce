"""What `--help` prints."""

import io
import re
from contextlib import redirect_stdout
from itertools import pairwise

import pytest

from lsched_agents.cli import COMMANDS, main
from lsched_gym import OFDMAScenario, Scenario
from lsched_gym.core import registry
from lsched_gym.support.validation import setting

WIDTH = 88
FLAG_ALONE = re.compile(r"--\S+( \S+)? *")  # a long flag, whose help begins on the next line


@pytest.fixture
def help_of(monkeypatch):
    """Gives a command's help as a UTF-8 terminal shows it, with each group of flags in a box."""
    monkeypatch.setenv("COLUMNS", str(WIDTH))

    def printed_help(command):
        terminal = io.TextIOWrapper(io.BytesIO(), "utf-8")
        with redirect_stdout(terminal), pytest.raises(SystemExit) as stop:
            main([command, "--help"])
        assert stop.value.code == 0
        terminal.seek(0)
        return terminal.read()

    return printed_help


def boxes_in(help_text):
    """The lines inside each box of the help, by the box's heading."""
    boxes = {}
    for heading, content in re.findall(r"(?s)╭─ (.*?) ─+╮\n(.*?)╰", help_text):
        boxes[heading] = re.findall(r"(?m)^│ (.*) │$", content)
    return boxes


def fields_in(box):
    """The names of the fields whose flags a box lists."""
    flags = [line.split()[0] for line in box if line.startswith("--")]
    return {flag.removeprefix("--").replace("-", "_") for flag in flags}


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_an_example_and_no_none(help_of, command):
    text = help_of(command)
    assert "Example: lsched" in text
    assert "{None" not in text
    assert "--channel" not in text or "nakagami" in text


@pytest.mark.parametrize("command", COMMANDS)
def test_the_sentences_above_the_boxes_fit_a_line_each(help_of, command):
    """tyro does not wrap them."""
    head = help_of(command).partition("╭")[0]
    _usage, *lines = head.splitlines()
    assert max(len(line) for line in lines) <= WIDTH


@pytest.mark.parametrize("command", COMMANDS)
def test_a_line_of_help_ends_only_where_the_next_word_does_not_fit(help_of, command):
    boxes = boxes_in(help_of(command))
    assert boxes
    for box in boxes.values():
        for line, next_line in pairwise(box):
            is_continued = next_line.startswith(" ") and next_line.strip()
            if not is_continued or not line.strip() or FLAG_ALONE.fullmatch(line):
                continue
            next_word = next_line.split()[0]
            room = len(line) - len(line.rstrip())
            assert len(next_word) >= room, line


@pytest.mark.parametrize("command", ["train", "benchmark", "optimum", "sweep", "watch"])
def test_a_scenarios_flags_are_grouped_by_the_models_that_have_them(help_of, command):
    boxes = boxes_in(help_of(command))
    paper_fields = set(Scenario.model_fields)
    carrier_fields = set(OFDMAScenario.model_fields)
    assert fields_in(boxes["scenario options"]) == {"scenario", "set"}
    assert fields_in(boxes["paper and ofdma options"]) == paper_fields & carrier_fields
    assert fields_in(boxes["paper options"]) == paper_fields - carrier_fields
    assert fields_in(boxes["ofdma options"]) == carrier_fields - paper_fields


def test_a_shared_flag_gives_each_models_own_meaning_and_default(help_of):
    box = boxes_in(help_of("optimum"))["paper and ofdma options"]
    text = " ".join(" ".join(box).split())
    assert "In ofdma, set the fading: tdl" in text
    assert "(default: rayleigh in paper, tdl in ofdma)" in text


def test_a_newly_registered_model_gets_a_group_of_its_own(help_of, monkeypatch):
    class SatelliteScenario(OFDMAScenario):
        model = "satellite"
        altitude_km: float = setting(550.0, "the orbit's height", "a number")

    class SatelliteModel:
        scenario_type = SatelliteScenario

    registration = registry.Registration(SatelliteModel, ())
    monkeypatch.setitem(registry._registrations, "satellite", registration)
    boxes = boxes_in(help_of("optimum"))
    assert fields_in(boxes["satellite options"]) == {"altitude_km"}
    assert "n_prbs" in fields_in(boxes["ofdma and satellite options"])
