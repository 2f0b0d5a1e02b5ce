from typing import NamedTuple

import pytest
from helpers import ENV_IDS

from lsched_agents.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(params=ENV_IDS)
def env_id(request):
    return request.param


@pytest.fixture
def lsched(capsys, tmp_path, monkeypatch):
    """Runs the command in this process, in a scratch folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = 0
        try:
            main([str(each) for each in arguments])
        except SystemExit as stop:
            status = stop.code
        return Outcome(status, *capsys.readouterr())

    return run
