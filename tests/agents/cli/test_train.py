"""`lsched train`: its run folder, its flags, and resuming."""

import json
import signal
import subprocess
import sys

import pytest
from helpers import ROOT, TINY, flags, run_python

from lsched_agents.cli.options import parse
from lsched_agents.cli.train import Options
from lsched_agents.experiments.files import locked_folder
from lsched_gym import Scenario

pytestmark = pytest.mark.slow

SIZE = ["--eval-seeds", "2", "--slots", "100", "--burn-in", "50"]
QUICK = [*flags(TINY), *SIZE]
PRINT_STEPS = "import sys, stable_baselines3 as sb3; print(sb3.PPO.load(sys.argv[1]).num_timesteps)"


def read_json(path):
    return json.loads(path.read_text())


@pytest.mark.published
def test_ppo_learns_to_match_lambert_strict(lsched, tmp_path):
    outcome = lsched("train", "--out", "run")
    assert "lambert-strict" in outcome.out
    assert "Training:" in outcome.err
    results = read_json(tmp_path / "run/results.json")
    assert list(results) == ["ppo", "lambert-strict", "random"]
    assert results["ppo"]["feasible"]
    assert not results["random"]["feasible"]
    assert results["ppo"]["throughput"] > 0.99 * results["lambert-strict"]["throughput"]
    assert (tmp_path / "run/learning_curve.png").read_bytes().startswith(b"\x89PNG")
    assert int(run_python("-c", PRINT_STEPS, tmp_path / "run/model.zip")) >= 160_000


@pytest.mark.parametrize("policy", ["shared", "mlp"])
def test_a_seed_repeats_a_run_and_the_default_folder_is_new_each_time(lsched, tmp_path, policy):
    for seed in (1, 1, 2):
        lsched("train", *QUICK, "--steps", 1, "--seed", seed, "--policy", policy)
    folders = sorted((tmp_path / "runs").iterdir())
    curves = [read_json(folder / "learning_curve.json") for folder in folders]
    assert curves[0] == curves[1] != curves[2]
    config = read_json(folders[0] / "config.json")
    assert Scenario(**config["scenario"]) == Scenario(**TINY)
    assert config["format_version"] == 5
    assert "torch" in config["versions"]
    assert config["training"]["policy"] == policy


@pytest.mark.parametrize("absent", ["--n-rt", "--n-nrt"])
def test_either_class_may_be_empty(lsched, absent):
    lsched("train", *QUICK, "--steps", 1, absent, 0)


@pytest.mark.parametrize("values", [["0.5,0.6,0.7"], ["0.5", "0.6", "0.7"], ["[0.5, 0.6, 0.7]"]])
def test_a_flag_takes_a_value_for_each_user(values):
    options = parse(Options, "train", ["--delivery-target", *values, "--n-rt", "3"])
    assert options.scenario_flags.resolve().delivery_target == (0.5, 0.6, 0.7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--n-rt", "-3"], "n_rt must be"),
        (["--n-rt", "20000"], "10,000"),
        (["--avg-power", "much"], "avg_power must be"),
        (["--steps", "0"], "--steps must be"),
        (["--seed", "-1"], "--seed must be"),
        (["--policy", "cnn"], "mlp"),
        (["--channel", '{"kind": "rician"'], "not valid JSON"),
        (["--stepz", "1"], "--stepz"),
    ],
)
def test_bad_input_gets_one_message_and_no_folder(lsched, tmp_path, arguments, message):
    outcome = lsched("train", *arguments, status=2)
    assert message in outcome.err
    assert not list(tmp_path.iterdir())


def test_a_used_folder_is_refused_and_kept(lsched, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    outcome = lsched("train", "--out", tmp_path, status=2)
    assert "not empty" in outcome.err
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_without_the_extra_it_says_what_to_install(lsched, monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    outcome = lsched("train", status=2)
    assert "lsched-gym[train]" in outcome.err


def test_ctrl_c_saves_the_model_so_far(tmp_path):
    with subprocess.Popen(
        [sys.executable, ROOT / "train.py", *QUICK, "--steps", "60000", "--out", tmp_path],
        stderr=subprocess.PIPE,
        text=True,
        # A test runner in the background may have the signal switched off.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        next(line for line in process.stderr if line.startswith("Training:"))
        process.send_signal(signal.SIGINT)
        message = process.stderr.read()
    assert process.returncode == 130
    assert "model.zip" in message
    assert "Traceback" not in message
    assert 0 < int(run_python("-c", PRINT_STEPS, tmp_path / "model.zip")) < 60_000


@pytest.mark.parametrize(
    "recipe",
    [
        {"algo": "a2c"},
        {"algo": "maskable-ppo"},
        {"algo": "maskable-ppo", "policy": "mlp"},
        {"env": "power", "gamma": 0.5},
        {"env": "power", "policy": "mlp"},
        {"env": "power", "n_nrt": 0},
        {"advantage": "per-user", "n_nrt": 0},
        {"advantage": "per-user", "n_rt": 0},
        {"advantage": "per-user", "env": "power", "deadline": 2},
        {"advantage": "joint", "deadline": 2},
    ],
    ids=str,
)
def test_each_recipe_trains_and_its_saved_model_scores_the_same(lsched, tmp_path, recipe):
    lsched("train", *QUICK, *flags(recipe), "--steps", 1000, "--out", "run")
    trained = read_json(tmp_path / "run/results.json")[recipe.get("algo", "ppo")]
    report = lsched("benchmark", "run", "--scenario", "run", *SIZE, "--json").out
    assert json.loads(report)["agents"]["run"].items() >= trained.items()


def test_a_run_is_resumed_to_a_new_total_and_logged(lsched, tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    lsched("train", *QUICK, "--steps", 4096, "--seed", 3, "--out", "run", "--tensorboard")
    first_curve = read_json(tmp_path / "run/learning_curve.json")
    for arguments, message in (
        ([], "finished at 4,096 steps"),
        (["--seed", 0], "cannot change --seed"),
        (["--scenario", "default"], "cannot change the scenario"),
        (["--n-rt", 2], "cannot change the scenario"),
    ):
        assert message in lsched("train", "--resume", "run", *arguments, status=2).err
    assert "not a run folder" in lsched("train", "--resume", ".", status=2).err
    lsched("train", "--out", "run", "--resume", "--steps", 8192, "--tensorboard")

    curve = read_json(tmp_path / "run/learning_curve.json")
    assert curve[: len(first_curve)] == first_curve
    assert curve[-1]["steps"] == 8192
    assert read_json(tmp_path / "run/config.json")["training"]["seed"] == 3
    events = EventAccumulator(str(tmp_path / "run/tensorboard")).Reload()
    for measure in ("throughput", "delivery", "power"):
        logged = {event.step: event.value for event in events.Scalars(f"probe/{measure}")}
        assert logged == pytest.approx({point["steps"]: point[measure] for point in curve})


def test_every_field_with_a_value_for_each_user_takes_them_as_a_flag():
    for name, field in Scenario.model_fields.items():
        if "each user" not in field.description:
            continue
        is_a_share = "rate" in name or "target" in name
        values = (0.5, 1) if is_a_share else (1, 5)
        if "gain" in name:  # it is for the users of both classes
            values += values
        flag = f"--{name.replace('_', '-')}"
        with_spaces = [str(value) for value in values]
        with_commas = [",".join(with_spaces)]
        for words in (with_commas, with_spaces):
            options = parse(Options, "train", ["--n-rt", "2", "--n-nrt", "2", flag, *words])
            assert getattr(options.scenario_flags.resolve(), name) == values


@pytest.mark.parametrize("command", ["train", "sweep", "benchmark"])
def test_a_folder_that_another_command_holds_is_refused(lsched, tmp_path, command):
    with locked_folder(tmp_path / "out"):
        assert "another command" in lsched(command, *QUICK, "--out", "out", status=2).err
    assert not list((tmp_path / "out").iterdir())


@pytest.mark.parametrize("again", [["--resume", "run"], [*QUICK, "--steps", 1, "--out", "run"]])
def test_a_run_that_died_before_its_first_model_is_resumed_or_repeated(lsched, tmp_path, again):
    lsched("train", *QUICK, "--steps", 1, "--out", "run")
    first_results = read_json(tmp_path / "run/results.json")
    for path in (tmp_path / "run").iterdir():
        if path.name != "config.json":
            path.unlink()
    (tmp_path / "run/.lock").touch()
    (tmp_path / "run/.model.zip.7.partial").touch()
    lsched("train", *again)
    assert read_json(tmp_path / "run/results.json") == first_results


def test_damaged_files_and_failed_writes_name_the_file_and_the_way_on(
    lsched, tmp_path, monkeypatch
):
    lsched("train", *QUICK, "--steps", 1, "--out", "run")
    for steps, damage in ((5000, "[{"), (9000, '[{"steps": 1}]')):
        (tmp_path / "run/learning_curve.json").write_text(damage)
        message = lsched("train", "--resume", "run", "--steps", steps).err
        assert "learning_curve.json is damaged" in message
        assert (tmp_path / "run/learning_curve.json.damaged").read_text() == damage
    (tmp_path / "run/model.zip").write_text("")
    message = lsched("train", "--resume", "run", status=2).err
    assert "model.zip" in message
    assert "Restore it" in message

    lsched("sweep", *QUICK, "--out", "sweep")
    (tmp_path / "sweep/cells/0000-lambert-strict/cell.json").write_text("{}")
    message = lsched("sweep", *QUICK, "--out", "sweep", status=2).err
    assert "cell.json is damaged at varied" in message
    assert "Delete the folder sweep/cells/0000-lambert-strict" in message

    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    message = lsched("benchmark", "random", *QUICK, "--out", "report", status=2).err
    assert "cannot write report/sweep.json: No space left" in message
    assert "again" in message


def test_a_resumed_run_keeps_the_settings_that_it_stored(lsched, tmp_path):
    lsched("train", *QUICK, "--steps", 1, "--out", "run")
    config = read_json(tmp_path / "run/config.json")
    config["hyperparameters"]["n_envs"] = 16
    (tmp_path / "run/config.json").write_text(json.dumps(config))
    lsched("train", "--resume", "run", "--steps", 2049)
    assert read_json(tmp_path / "run/config.json")["hyperparameters"] == config["hyperparameters"]
    assert read_json(tmp_path / "run/learning_curve.json")[-1]["steps"] == 2048 + 16 * 32


def test_a_model_far_below_lambert_strict_is_told_what_to_try(lsched):
    size = ["--eval-seeds", 2, "--slots", 2000, "--burn-in", 2000, "--nrt-batch", 2]
    message = lsched("train", *flags(TINY), *size, "--steps", 1, "--policy", "mlp").out
    assert "far below lambert-strict. Try a new run with --policy shared or --steps" in message
