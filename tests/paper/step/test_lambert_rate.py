from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy.special import lambertw

from lsched_gym.paper.step.lambert import lambert_rate


def test_rate_is_scipys_lambert_w_from_the_branch_point_to_1e12_and_beyond():
    rng = np.random.default_rng(0)
    edges = 2.0 ** np.arange(-20, 60)
    levels = np.concatenate([10 ** rng.uniform(-7, 18, 5000), edges, np.nextafter(edges, 0)])
    rates, snrs = np.array([lambert_rate(level) for level in levels]).T
    expected = 1 + lambertw((levels - 1) / np.e).real
    # Forming SciPy's argument rounds the level by 1e-16, which moves the rate by that over R.
    assert (np.abs(rates - expected) <= 1e-12 * expected + 1e-15 / expected).all()
    np.testing.assert_allclose(snrs, np.expm1(rates), rtol=1e-12)


@pytest.mark.parametrize("level", [1e-30, 1e-16, 9e-13, 1e-12, 1e-9, 1e-6, 1e-3])
def test_rate_solves_its_equation_where_scipy_loses_digits(level):
    with localcontext(prec=80):
        rate = Decimal(lambert_rate(level)[0])
        assert float((rate - 1) * rate.exp() + 1) == pytest.approx(level, rel=1e-12, abs=0)


def test_rate_at_the_branch_point_is_zero():
    assert 0 <= lambert_rate(0.0)[0] < 1e-50
