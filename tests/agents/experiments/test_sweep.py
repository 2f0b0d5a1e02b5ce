"""Sweeps in local processes and on a cluster, with jobs that fail, crash or are killed."""

import csv
import pickle
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import dask
import numpy as np
import psutil
import pytest
from helpers import TINY, flags

from lsched_agents import LambertStrict
from lsched_agents.experiments.measuring import EvaluationSize
from lsched_agents.experiments.plan import Grid, evaluated_agent, make_plan
from lsched_agents.experiments.work import run_job
from lsched_agents.experiments.workers import on_worker
from lsched_gym import Scenario, evaluate

pytestmark = pytest.mark.slow

FIXED_FIELDS = {name: value for name, value in TINY.items() if name != "queue_threshold"}
QUICK = [*flags(FIXED_FIELDS), "--eval-seeds", 2, "--slots", 200, "--burn-in", 100]
GRID = ["--vary", "queue_threshold=5,10", *QUICK]
USERS_CODE = """
import os, pathlib, time
from lsched_agents import LambertStrict
def raises(obs): raise ValueError("=HYPERLINK(1)")
def crashes(obs): os._exit(1)
class CrashesOnce(LambertStrict):
    def __init__(self, scenario):
        super().__init__(scenario)
        if (fuse := pathlib.Path(FOLDER, "fuse")).exists():
            fuse.unlink(missing_ok=True)
            os._exit(1)
class Waits(LambertStrict):
    def __init__(self, scenario):
        super().__init__(scenario)
        while pathlib.Path(FOLDER, "hold").exists():
            time.sleep(0.05)
class Flat:
    def sample(self, rng, n_slots, n_users, state):
        return rng.uniform(0.5, 1.5, (n_slots, n_users)), None
"""


@pytest.fixture(autouse=True)
def own_code(tmp_path):
    (tmp_path / "=own.py").write_text(f"FOLDER = {str(tmp_path)!r}{USERS_CODE}")


def table(folder):
    return list(csv.DictReader((folder / "results.csv").read_text().splitlines()))


def csv_bytes(folder):
    return (folder / "results.csv").read_bytes()


def write_times(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("cells/0*/*")}


def wait_for(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_rows_are_evaluates_and_bad_jobs_do_not_stop_the_rest(lsched, tmp_path):
    agents = "=own.py:crashes,=own.py:raises,lambert-strict"
    grid = ["--vary", "delivery_target=0.7,1", "--vary", "queue_threshold=10", *QUICK]
    outcome = lsched("sweep", *grid, "--agents", agents, "--jobs", 2, "--out", "out", status=1)
    assert "Jobs: " in outcome.err
    rows = table(tmp_path / "out")
    crashed, raised, fine, *impossible = rows
    assert crashed["status"] == raised["status"] == "failed"
    assert "died" in crashed["error"]
    assert raised["agent"] == "'=own.py:raises"
    assert raised["error"] == "'=HYPERLINK(1)"
    assert [(row["status"], row["feasible"]) for row in impossible] == [("infeasible", "False")] * 3
    scenario = Scenario(**TINY, delivery_target=0.7)
    expected = evaluate(LambertStrict(scenario), scenario, seeds=2, slots=200, burn_in=100)
    for name in ("throughput", "throughput_ci95", "avg_power", "delay", "feasible"):
        assert fine[name] == str(getattr(expected, name))
    assert list(rows[0])[:4] == ["delivery_target", "queue_threshold", "agent", "seed"]
    assert (tmp_path / "out/results.png").exists()


def test_a_killed_sweep_goes_on_where_it_stopped(lsched, tmp_path):
    command = ["sweep", *GRID, "--agents", "random,=own.py:Waits", "--out"]
    (tmp_path / "hold").touch()
    program = [sys.executable, "-c", "from lsched_agents.cli import main; main()"]
    with subprocess.Popen([*program, *map(str, command), "killed"], cwd=tmp_path) as process:
        try:
            wait_for(lambda: write_times(tmp_path / "killed"))
            children = psutil.Process(process.pid).children()
        finally:
            process.kill()
    assert children
    _, survivors = psutil.wait_procs(children, 60)
    assert not survivors
    (tmp_path / "hold").unlink()
    before = write_times(tmp_path / "killed")
    assert "Running 3 of 4" in lsched(*command, "killed").out
    assert before.items() < write_times(tmp_path / "killed").items()
    lsched(*command, "whole", "--jobs", 2)
    assert csv_bytes(tmp_path / "killed") == csv_bytes(tmp_path / "whole")
    assert len(table(tmp_path / "whole")) == 4

    refusal = lsched(*command, "whole", "--slots", 9, status=2).err
    assert "different sweep: see 'evaluation'" in refusal
    (tmp_path / "=own.py").write_text("# edited")
    assert "=own.py:Waits has changed" in lsched(*command, "whole", status=2).err


@contextmanager
def cluster(folder):
    """A scheduler and two workers on 127.0.0.1, in a folder of their own."""
    folder.mkdir()
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    worker = ["dask_worker", address, "--nthreads", "1", "--no-nanny"]
    scheduler = ["dask_scheduler", "--port", str(port)]
    processes = []
    for program, *arguments in (scheduler, worker, worker):
        command = [sys.executable, "-m", f"distributed.cli.{program}", *arguments, *local]
        processes.append(subprocess.Popen(command, cwd=folder))
    try:
        from distributed import Client

        with Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_that_loses_a_worker_gives_the_same_bytes(lsched, tmp_path):
    np.save(tmp_path / "trace.npy", np.random.default_rng(0).gamma(3, 0.4, (200, 5)))
    channel = '{"kind": "trace", "source": "trace.npy", "unit": "gain"}'
    agents = ["--agents", "=own.py:CrashesOnce,ppo", "--seeds", 2, "--steps", 2000]
    command = ["sweep", *QUICK, "--queue-threshold", 5, "--channel", channel, *agents, "--out"]
    (tmp_path / "fuse").touch()
    lsched(*command, "local", "--jobs", 2)
    (tmp_path / "fuse").touch()
    with cluster(tmp_path / "elsewhere") as (address, processes):
        lsched(*command, "remote", "--cluster", address)
        assert sum(process.poll() is not None for process in processes) == 1
    assert csv_bytes(tmp_path / "local") == csv_bytes(tmp_path / "remote")
    _, first, second = table(tmp_path / "remote")
    assert first["seed"] == "0"
    assert second["seed"] == "1"
    assert first["delay"] != second["delay"]
    run = tmp_path / "remote/cells/0001-ppo-0"
    lsched("watch", run, "--scenario", run, "--slots", 1)


def test_a_plan_carries_its_files(tmp_path, monkeypatch):
    monkeypatch.setattr("lsched_gym.support.progress._is_hidden", False)
    home = tmp_path / "home"
    home.mkdir()
    shutil.copy(tmp_path / "=own.py", home / "own.py")
    np.savetxt(home / "trace.txt", [1.5, 0.5, 1.1])
    channels = [
        {"kind": f"{home}/own.py:Flat"},
        {"kind": "trace", "source": str(home / "trace.txt"), "unit": "gain"},
    ]
    grid = Grid("default", TINY, {"channel": channels})
    agent = evaluated_agent("Waits", f"{home}/own.py:Waits")
    plan = pickle.dumps(make_plan(grid, [agent], EvaluationSize(1, 50, 0)))
    shutil.rmtree(home)
    for index in (0, 1):
        _, outcome = on_worker(run_job, plan, index)
        assert outcome.record["result"]["throughput"] > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--vary", "n_rtt=1,2"], "Did you mean 'n_rt'"),
        (["--vary", "n_rt"], "FIELD=X,X"),
        (["--vary", "n_rt=1,1"], "all different"),
        (["--vary", "n_rt=1,-2"], "n_rt must be"),
        (["--vary", "n_rt=1,2", "--n-rt", "3"], "both varied and set"),
        (["--vary", "scenario=small,smal"], "Did you mean 'small'"),
        (["--agents", "pop"], "Did you mean 'ppo'"),
        (["--agents", "ppo", "--seeds", "1000000"], "limit is 100,000"),
        (["--agents", "ppo", "--gamma", "2"], "--gamma must be"),
        (["--jobs", "0"], "--jobs must be"),
        (["--cluster", "somewhere"], "tcp://HOST:PORT"),
        (["--out", "."], "not empty"),
    ],
)
def test_bad_input_is_refused_before_any_work(lsched, tmp_path, arguments, message):
    outcome = lsched("sweep", "--out", "out", *arguments, status=2)
    assert message in outcome.err
    assert not (tmp_path / "out").exists()


def test_an_edited_channel_makes_a_different_sweep(lsched, tmp_path):
    channels = 'channel=rayleigh,{"kind": "rician", "k": 3},=own.py:Flat'
    command = ["sweep", "--vary", channels, *QUICK, "--out", "out"]
    lsched(*command)
    assert len(table(tmp_path / "out")) == 3
    (tmp_path / "=own.py").write_text(USERS_CODE.replace("0.5, 1.5", "0, 2"))
    assert "different sweep" in lsched(*command, status=2).err


def test_on_a_cluster_a_job_that_kills_its_worker_fails_alone(lsched, tmp_path):
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=1, threads_per_worker=1, **local) as local_cluster,
    ):
        agents = ["--agents", "=own.py:crashes,edf", "--cluster", local_cluster.scheduler_address]
        lsched("sweep", *QUICK, *agents, "--out", "out", status=1)
    crashed, healthy = table(tmp_path / "out")
    assert "died" in crashed["error"]
    assert float(healthy["throughput"]) > 0
