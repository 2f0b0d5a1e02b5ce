"""The carrier's schedulers, and every command on it."""

import inspect
import json

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from carriers import SMALL, SUBBANDS, WEIGHTS

import lsched_agents
from lsched_agents import ofdma, read_results
from lsched_agents.ofdma import BASELINES
from lsched_agents.ofdma.baselines import tuning
from lsched_gym import OFDMAScenario, evaluate, unpack
from lsched_gym.ofdma import PacketTrace, SubbandTrace, parallel_env

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
QUICK = ["--slots", 300, "--burn-in", 100, "--eval-seeds", 2]
LINK_REMEDIES = {"error_target": "field of the scenario", "backoff_db": "Leave it out"}


@pytest.fixture
def small(tmp_path):
    """The flags that select the small scenario."""
    (tmp_path / "small.json").write_text(json.dumps(SMALL.plain_fields()))
    return ["--scenario", tmp_path / "small.json"]


def played_slots(rule, env_id, scenario=SMALL, n_slots=200, **options):
    """Yields each slot's state, and the user that each sub-band went to."""
    env = gym.make(env_id, scenario=scenario)
    agent = rule(env, **options)
    observation, _ = env.reset(seed=0)
    memory = None
    for _ in range(n_slots):
        action, memory = agent.predict(observation, memory)
        assert action in env.action_space
        state = unpack(observation, env)
        observation, *_, info = env.step(action)
        yield state, info["assignment"].astype(int)


def assignments(rule, env_id, scenario=SMALL, n_slots=200, **options):
    return [users for _, users in played_slots(rule, env_id, scenario, n_slots, **options)]


SCHEDULERS = [name for name, rule in BASELINES.items() if WEIGHTS in rule.env_ids]


@pytest.mark.parametrize("name", [name for name in SCHEDULERS if name != "random"])
def test_a_rule_acts_alike_on_both_environments(name):
    by_subbands = assignments(BASELINES[name], SUBBANDS, n_slots=60)
    by_weights = assignments(BASELINES[name], WEIGHTS, n_slots=60)
    least_agreement = 0.7 if name in ("edf", "round-robin") else 0.95
    assert np.mean(np.equal(by_subbands, by_weights)) > least_agreement


def test_edf_serves_the_earliest_deadline():
    for state, users in played_slots(ofdma.EDF, SUBBANDS):
        slots_left = np.where(state.backlogs[:2] > 0, state.rt_slots_left[:, 0], 99)
        if slots_left.min() == slots_left.max():
            continue
        most_urgent = slots_left.argmin()
        best_subband = state.reports[most_urgent].argmax()
        may_tie = state.reports.max() > 230  # about where the efficiency reaches its highest
        assert users[best_subband] == most_urgent + 1 or may_tie


def test_round_robin_takes_turns():
    scenario = OFDMAScenario(n_rt=0, n_nrt=3)
    turns = [users[0] for users in assignments(ofdma.RoundRobin, SUBBANDS, scenario, 7)]
    assert turns == [1, 2, 3, 1, 2, 3, 1]


def test_the_released_classes_make_the_carriers_forms():
    assert type(lsched_agents.PriceTracker("xr")) is ofdma.PriceTracker
    assert type(lsched_agents.EDF(gym.make(WEIGHTS))) is ofdma.EDF
    with pytest.raises(ValueError, match="model 'ofdma'"):
        lsched_agents.LambertStrict("xr")


@pytest.mark.parametrize("name", sorted({*lsched_agents.__all__} & {*ofdma.__all__}))
def test_each_argument_of_a_top_level_class_works_on_a_carrier_or_is_explained(name):
    agent_class = getattr(lsched_agents, name)
    for argument, parameter in inspect.signature(agent_class.__init__).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY and argument not in LINK_REMEDIES:
            assert type(agent_class(SMALL, **{argument: parameter.default})) is getattr(ofdma, name)
    if agent_class is not getattr(ofdma, name):
        for argument, remedy in LINK_REMEDIES.items():
            with pytest.raises(TypeError, match=f"{name} takes no {argument}.*{remedy}"):
                agent_class(SMALL, **{argument: 0.1})


@pytest.mark.parametrize("env_id", [SUBBANDS, WEIGHTS])
def test_the_seed_decides_a_random_agents_draws(env_id):
    envs = gym.make_vec(env_id, 16, scenario=SMALL)
    observations, _ = envs.reset(seed=0)

    def draws(**seed):
        return lsched_agents.RandomAgent(envs, **seed).predict(observations)[0].tolist()

    assert draws(seed=1) == draws(seed=1) != draws(seed=2)
    assert draws() == draws(seed=0) != draws(seed=1)
    assert draws(seed=None) != draws(seed=None)


def test_cells_alone_use_every_subband_and_reuse_splits_the_rest():
    for shared, senders in ((13, [3] * 13), (4, [3] * 4 + [1] * 9)):
        for users in assignments(ofdma.EDF, SUBBANDS, "three-cells", 20, shared_subbands=shared):
            assert (users.reshape(3, 13) > 0).sum(axis=0).tolist() == senders


def test_benchmark_optimum_and_watch(lsched, small, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from lsched_agents.ofdma import scheduler\n\n@scheduler\n"
        "def urgent(state, scenario):\n    return state.fair_weights * (1 + 9 * scenario.is_rt())\n"
    )
    out = lsched("benchmark", "edf", "mine.py:urgent", *small, *QUICK, "--out", "b").out
    assert "Mbit/s of fair" in out
    assert "packets a slot" not in out
    assert "power" not in out
    assert "Mean power" not in (tmp_path / "b/report.html").read_text()
    assert read_results("b")["rt_load"].between(0.1, 0.9).all()
    assert "in Mbit/s" in lsched("optimum", *small, "--out", "small.png").out
    assert "cell 0" in lsched("watch", *small, "--slots", 2).out


def test_what_belongs_to_the_other_model_is_explained(lsched, small):
    assert "model 'paper'" in lsched("optimum", *small, "--avg-power", 3, status=2).err
    assert "model 'ofdma'" in lsched("optimum", "--tdd", "DSU", status=2).err
    sweep = lsched("sweep", *small, "--agents", "thrifty-edf", "--out", "s", status=2)
    assert "of another model" in sweep.err
    assert "of another model" in lsched("train", *small, "--env", "power", status=2).err
    assert "--error-target" in lsched("benchmark", "edf@0.03", *small, *QUICK, status=1).err


def test_a_capacity_curve_pools_the_users_of_all_drops(lsched, small, monkeypatch):
    monkeypatch.setattr("lsched_gym.ofdma.envs.model.solve", None)
    grid = ["--vary", "n_rt=1,2,12", "--vary", "drop=0,1", "--site-distance-m", 150, "--n-nrt", 0]
    out = lsched(
        "sweep", *small, *grid, "--agents", "edf,random", "--no-bound", *QUICK, "--out", "s"
    ).out
    assert "Capacity in RT users, with 90% satisfied: edf 2 to 11" in out
    frame = read_results("s").query("agent == 'edf' and n_rt == 12")
    lsched("table", "s", "--over", "drop", "--y", "satisfied", "--out", "t.csv")
    table = pd.read_csv("t.csv").query("agent == 'edf' and n_rt == 12")
    pooled = table["satisfied"].item()
    assert pooled == pytest.approx(frame["satisfied"].mean())
    assert pooled < 0.9
    assert table["satisfied_low"].item() <= frame["satisfied_low"].mean() + 1e-9
    assert table["satisfied_high"].item() >= frame["satisfied_high"].mean() - 1e-9
    assert "edf 2 to 11" in lsched("plot", "s", "--over", "drop", "--out", "c.png").out


def test_infeasible_scenarios_give_no_capacity_unless_they_are_run(lsched, small):
    only_rt_users = [*small, "--n-nrt", 0, "--mean-snr-db", 15]
    words = ["sweep", *only_rt_users, "--vary", "rt_traffic.mbps=1,40", *QUICK]
    assert "There is no capacity" in lsched(*words, "--out", "a").out
    assert "exponential-rule 1" in lsched(*words, "--out", "b", "--allow-infeasible").out


def test_no_bound_works_on_the_papers_model_too(lsched, monkeypatch):
    monkeypatch.setattr("lsched_gym.paper.envs.model.solve", None)
    out = lsched(
        "benchmark", "edf", "--n-rt", 7, "--n-nrt", 0, "--no-bound", *QUICK, "--out", "b"
    ).out
    assert "There is no bound" in out
    assert "miss rate" in out


@pytest.mark.parametrize(
    "flags",
    [[], ["--algo", "a2c"], ["--algo", "maskable-ppo", "--env", "subbands", "--policy", "mlp"]],
)
def test_a_run_trains_resumes_and_opens(lsched, small, flags):
    from lsched_agents.sb3 import load

    lsched("train", *small, *flags, *QUICK, "--no-bound", "--steps", 100, "--out", "run")
    before = load("run").num_timesteps
    lsched("train", "--resume", "run", "--steps", before + 1)
    assert load("run").num_timesteps > before
    if not flags:
        from stable_baselines3 import PPO

        assert type(load("run")) is PPO
        assert len(evaluate(load("run", "three-cells"), slots=50, burn_in=0, seeds=1).delivery) == 6
        with pytest.raises(ValueError, match="not a carrier"):
            load("run", "small")


def test_a_run_folder_keeps_its_traces(tmp_path):
    from lsched_agents.experiments import run_folder as store
    from lsched_agents.experiments.measuring import EvaluationSize
    from lsched_agents.recipe import Recipe

    channel = SubbandTrace(np.random.default_rng(0).exponential(size=(30, 4, 4)), "gain")
    frames = PacketTrace(pd.DataFrame({"bytes": [900, 500], "time_ms": [0, 4]}))
    scenario = SMALL.replace(channel=channel, rt_traffic=[frames, SMALL.rt_traffic])
    store.write_config(
        tmp_path, store.Config(scenario, Recipe().suited_to(scenario), EvaluationSize())
    )
    assert store.read_config(tmp_path).scenario == scenario


def test_a_model_for_one_cell_is_scored_as_it_is(lsched):
    from stable_baselines3 import PPO

    class OneCell(gym.Env):
        cells = parallel_env(action="weights")
        observation_space = cells.observation_space("cell_0")
        action_space = cells.action_space("cell_0")

    PPO("MlpPolicy", OneCell(), seed=0).save("cell.zip")
    out = lsched(
        "benchmark", "cell.zip", "--scenario", "three-cells", *QUICK, "--no-bound", "--json"
    ).out
    assert json.loads(out)["agents"]["cell.zip"]["load"] > 0


def test_partial_reuse_is_tuned_to_keep_strong_interferers_apart(monkeypatch):
    monkeypatch.setattr(tuning, "_LONG", tuning._LONG._replace(burn_in=0, slots=50))
    for interference_db, shared in ((20, 0), (-20, 3)):
        snrs = [[20, interference_db], [interference_db, 20]]
        scenario = SMALL.replace(n_cells=2, n_rt=0, n_nrt=1, mean_snr_db=snrs, coordinated=True)
        assert tuning.with_setting(ofdma.EDF, scenario, "reuse").shared_subbands == shared


def test_a_rule_takes_wmmse_on_the_command_line(lsched):
    command = ["benchmark", "edf@wmmse", "edf", "--scenario", "power-control", *QUICK, "--no-bound"]
    agents = json.loads(lsched(*command, "--versus", "edf", "--json").out)["agents"]
    assert agents["edf@wmmse"]["throughput"] != agents["edf"]["throughput"]
