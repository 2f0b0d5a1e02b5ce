import numba
import numpy as np
import pytest

from lsched_gym import Scenario
from lsched_gym.paper.scenario.constants import constants_of
from lsched_gym.paper.step.contenders import new_contenders, sort_by_priority


@numba.njit
def sort(contenders, count):
    sort_by_priority(contenders, count)


@pytest.mark.parametrize("count", [0, 1, 2, 7, 24, 25, 48, 49, 97, 300])
def test_contenders_are_sorted_as_python_sorts_them(count):
    rng = np.random.default_rng(count)
    contenders = new_contenders(constants_of(Scenario(n_rt=max(count, 1))))
    users = contenders[:count]
    for _ in range(20):
        tied = rng.choice([0.0, 1.0, np.inf], count)
        users["priority"] = np.where(rng.random(count) < 0.5, tied, rng.normal(size=count))
        users["order"], users["gain"] = rng.permutation(count), rng.random(count)
        expected = sorted(users.copy(), key=lambda user: (-user["priority"], user["order"]))
        sort(contenders, count)
        assert users.tolist() == [user.item() for user in expected]
