"""The fixtures that all tests share."""

from typing import NamedTuple

import pytest
from helpers import ENV_IDS

from lsched_agents.cli import main


class Outcome(NamedTuple):
    """What a command printed."""

    out: str
    err: str


@pytest.fixture(scope="session", autouse=True)
def shared_cache(tmp_path_factory, worker_id):
    """The workers of one run share their bounds, and leave the user's own cache alone."""
    folder = tmp_path_factory.getbasetemp()
    if worker_id != "master":
        folder = folder.parent
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(folder / "cache"))
        yield


@pytest.fixture(params=ENV_IDS)
def env_id(request):
    return request.param


@pytest.fixture
def lsched(capsys, tmp_path, monkeypatch):
    """Runs the command in this process, in a scratch folder, and checks its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        exit_status = 0
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            exit_status = stop.code
        outcome = Outcome(*capsys.readouterr())
        assert exit_status == status, outcome.err
        return outcome

    return run
