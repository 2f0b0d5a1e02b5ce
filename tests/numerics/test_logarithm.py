import numpy as np

from lsched_gym.channels import Rayleigh
from lsched_gym.paper.step.encoding import peak_rates_of


def test_the_compiled_logarithms_are_numpys_to_a_few_units_of_the_last_place():
    rng = np.random.default_rng(0)
    snrs = np.r_[0, 1e-300, 10 ** rng.uniform(-20, 40, 10**5), rng.uniform(0, 3, 10**5)]
    np.testing.assert_array_max_ulp(peak_rates_of(snrs, 1.0), np.log1p(snrs), 4)
    levels = np.r_[rng.random(10**5), 10 ** rng.uniform(-12, 0, 10**5), 1 - 2.0**-33]
    np.testing.assert_array_max_ulp(Rayleigh.from_uniform(levels), -np.log(levels), 4)
