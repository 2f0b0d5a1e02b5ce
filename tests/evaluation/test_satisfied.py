"""The share of satisfied users: its interval, and where it is shown."""

import pickle

import pytest
from carriers import SMALL, WEIGHTS

from lsched_agents import LambertStrict
from lsched_gym import Scenario, evaluate

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

SIZE = {"seeds": 6, "slots": 1000, "burn_in": 100, "bound": False}


def test_users_at_their_target_could_all_be_satisfied_or_not_and_it_is_not_printed():
    scenario = Scenario(queue_threshold=5)
    result = evaluate(LambertStrict(scenario), seeds=6, slots=2000, bound=False)
    assert result.status == "ok"
    assert result.satisfied_low == 0
    assert result.satisfied_high == 1
    assert "satisfied" not in str(result)


def test_users_far_from_their_target_leave_no_doubt():
    result = evaluate(lambda observation: [1, -1, 0, 0], SMALL, env_id=WEIGHTS, **SIZE)
    assert result.satisfied_low == 0.5
    assert result.satisfied == 0.5
    assert result.satisfied_high == 0.5
    assert "50% of the RT users" in str(result)


def test_too_few_packets_to_tell_show_as_an_interval():
    scenario = SMALL.replace(n_nrt=0, mean_snr_db=30, delivery_target=0.9999)
    result = evaluate(lambda observation: [0, 0], scenario, env_id=WEIGHTS, **SIZE)
    assert sum(result.rt_misses) == 0
    assert "100% (0% to 100%) of the RT users" in str(result)


def test_a_stored_result_without_the_interval_prints_its_share():
    result = evaluate(lambda observation: [1, -1, 0, 0], SMALL, env_id=WEIGHTS, **SIZE)
    del vars(result)["satisfied_low"]
    del vars(result)["satisfied_high"]
    assert "50% of the RT users" in str(pickle.loads(pickle.dumps(result)))
