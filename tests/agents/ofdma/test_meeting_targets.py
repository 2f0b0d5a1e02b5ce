"""Tuned rules and PriceTracker meet the targets wherever that is within a rule's reach."""

import json

import numpy as np
import pytest
from carriers import SMALL

from lsched_agents import ofdma
from lsched_agents.ofdma.baselines import tuning
from lsched_gym import OFDMAScenario, evaluate
from lsched_gym.ofdma import TDL, Periodic, Poisson, Video

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.mark.slow
def test_a_rule_is_tuned_to_just_meet_the_targets_and_pacing_beats_it():
    agents = ofdma.ExponentialRule(SMALL), ofdma.EDF(SMALL), ofdma.PriceTracker(SMALL)
    tuned, edf, tracker = (evaluate(agent, slots=3000, burn_in=2000) for agent in agents)
    assert 0.895 < min(tuned.delivery) < 0.925
    assert edf.fair_throughput < tuned.fair_throughput < tracker.fair_throughput
    assert tuned.feasible
    assert tracker.feasible


def test_tuning_is_kept_and_a_given_priority_skips_it(monkeypatch):
    scenario = SMALL.replace(deadline_ms=4.5)
    searches = []

    def search(*arguments):
        searches.append(arguments)
        return tuning.TunedPriority(1.25, tuning._Merit(0, 1))

    monkeypatch.setattr(tuning, "_search", search)
    assert ofdma.MLWDF(scenario, rt_priority=3).rt_priority == 3
    assert not searches
    assert ofdma.MLWDF(scenario).rt_priority == ofdma.MLWDF(scenario).rt_priority == 1.25
    assert len(searches) == 1


@pytest.mark.parametrize("needed_in_short_trials", [2, 2.5, 2.8])
def test_the_long_trials_decide_the_priority(needed_in_short_trials):
    def merit_at(priority, trial):
        needed = needed_in_short_trials if trial is tuning._SHORT else 2.5
        return tuning._Merit(min(priority - needed, 0), 1 / priority)

    assert 2.5 <= tuning._search(merit_at, 1, "").rt_priority < 2.65


def test_a_rule_that_no_priority_saves_says_so(monkeypatch):
    monkeypatch.setattr(tuning, "_merit", lambda agent, trial: tuning._Merit(-0.1, 1))
    agent = ofdma.MLWDF(SMALL.replace(deadline_ms=1.5))
    result = evaluate(agent, seeds=2, slots=10, burn_in=0, bound=False)
    assert "No rt_priority that was tried met the targets beyond doubt." in result.notes


def test_a_priority_or_weights_that_are_no_numbers_are_named():
    with pytest.raises(TypeError, match="rt_priority must be a positive number"):
        ofdma.MLWDF(SMALL, rt_priority="2")

    @ofdma.scheduler
    def nested(state, scenario):
        return [state.rt_debt, 1, 1]

    with pytest.raises(ValueError, match="nested must return 4 finite weights"):
        evaluate(nested(SMALL), seeds=2, slots=10, burn_in=0, bound=False)


def test_a_users_scheduler_can_leave_the_cells_alone(lsched, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from lsched_agents.ofdma import scheduler\n\n@scheduler\n"
        "def fair(state, scenario):\n    return state.fair_weights\n"
    )
    size = ["--slots", 30, "--burn-in", 0, "--eval-seeds", 2, "--no-bound", "--json"]
    names = ["mine.py:fair", "mine.py:fair@alone"]
    printed = lsched("benchmark", *names, "--scenario", "three-cells", *size).out
    jointly, alone = (json.loads(printed)["agents"][name]["load"] for name in names)
    assert jointly < 0.99
    assert alone == pytest.approx(1)


def random_carrier(seed, load):
    """`load` is about the share of the band that the RT users need."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    n_rt = pick(1, 2, 3)
    snrs_db = rng.uniform(8, 25, n_rt).round()
    tdd = pick("D", "DDDSU")
    traffic = []
    for mbps in load * 7 * np.log2(1 + 10 ** (snrs_db / 10 - 0.4)) / n_rt:
        traffic.append(pick(Video(mbps, 120), Poisson(400, 312 * mbps), Periodic(4, 500 * mbps)))
    return OFDMAScenario(
        n_rt=n_rt,
        n_nrt=2,
        n_prbs=24,
        n_subbands=pick(1, 2, 4),
        tdd=tdd,
        mean_snr_db=[*snrs_db, *rng.uniform(-5, 20, 2).round()],
        channel=pick("rayleigh", TDL("C", 100, 30), TDL("B", 30, 60)),
        rt_traffic=traffic,
        deadline_ms=[pick(5, 10, 30) for _ in snrs_db],
        delivery_target=0.95,
        **pick({}, {"report_delay": 4, "mcs": "nr-256qam"}),
    )


def has_a_passing_rule(scenario):
    size = {"seeds": 8, "slots": 800, "burn_in": 100, "bound": False}
    rules = ofdma.EDF(scenario), ofdma.MLWDF(scenario, rt_priority=1000)
    return any(min(evaluate(rule, **size).delivery) > 0.96 for rule in rules)


@pytest.mark.published
@pytest.mark.parametrize("seed", range(8))
def test_price_tracker_meets_the_targets_at_the_highest_load_at_which_a_rule_does(seed):
    loads = 1.1 * 0.85 ** np.arange(20)
    scenario = next(filter(has_a_passing_rule, (random_carrier(seed, load) for load in loads)))
    assert evaluate(ofdma.PriceTracker(scenario), slots=5000, bound=False).feasible


@pytest.mark.slow
def test_price_tracker_meets_the_targets_on_a_nearly_full_band():
    scenario = OFDMAScenario(
        n_rt=2,
        n_nrt=3,
        n_prbs=24,
        n_subbands=2,
        channel="rayleigh",
        mean_snr_db=[18, 18, 15, 5, -5],
        rt_traffic=Video(15),
        deadline_ms=30,
    )
    result = evaluate(ofdma.PriceTracker(scenario), slots=5000, burn_in=5000, bound=False)
    assert min(result.delivery) > 0.985


@pytest.mark.published
@pytest.mark.parametrize(
    ("rule", "scenario"),
    [
        (ofdma.ExponentialRule, OFDMAScenario.load("xr", deadline_ms=7, snr_gap_db=1.5)),
        (ofdma.ProportionalFair, OFDMAScenario(n_rt=3, channel=TDL(speed_kmh=30))),
        (ofdma.ProportionalFair, OFDMAScenario.load("xr")),
    ],
)
def test_a_tuned_rule_passes_the_full_protocol(rule, scenario):
    assert evaluate(rule(scenario), bound=False).status == "ok"
