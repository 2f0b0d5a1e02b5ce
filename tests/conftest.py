from typing import NamedTuple

import pytest
from helpers import ENV_IDS

from lsched_agents.cli import main


class Outcome(NamedTuple):
    out: str
    err: str


@pytest.fixture(params=ENV_IDS)
def env_id(request):
    return request.param


@pytest.fixture
def lsched(capsys, tmp_path, monkeypatch):
    """Runs the command in this process, in a scratch folder, and checks its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        ended_with = 0
        try:
            main([str(each) for each in arguments])
        except SystemExit as stop:
            ended_with = stop.code
        outcome = Outcome(*capsys.readouterr())
        assert ended_with == status, outcome.err
        return outcome

    return run
