"""Samples of one slot's arrivals and gains."""

import numpy as np

from ..envs.sample_paths import draw_fading, write_gains
from ..model.cell import Floats, Problems
from ..model.encoding import peak_rates_of
from ..scenario.fields import Scenario, channel_of, user_laws

_RUN_SLOTS = 512
# Scrambling takes longer than it saves beyond this many dimensions.
_MAX_SOBOL_DIMENSIONS = 512


def _levels(rng: np.random.Generator, n_slots: int, n_columns: int) -> Floats:
    """Uniform numbers that cover the cube more evenly than independent ones."""
    from scipy.stats import qmc

    method = qmc.Sobol if n_columns <= _MAX_SOBOL_DIMENSIONS else qmc.LatinHypercube
    return np.asarray(method(n_columns, rng=rng).random(n_slots)).clip(1e-12, 1 - 1e-12)


def _short_runs(scenario: Scenario, rng: np.random.Generator, n_slots: int) -> Floats:
    """Fading from many episodes of a channel that offers only `sample`, past their starts."""
    channel, n_users = channel_of(scenario), scenario.n_rt + scenario.n_nrt
    runs = []
    for _ in range(0, n_slots, _RUN_SLOTS):
        _, state = draw_fading(channel, rng, _RUN_SLOTS, n_users, None)
        runs.append(draw_fading(channel, rng, _RUN_SLOTS, n_users, state)[0].copy())
    return np.concatenate(runs)[:n_slots]


def draw_slots(scenario: Scenario, n_slots: int, seed: int) -> Problems:
    """Slots from the long-run distribution, with their weights left to be set."""
    rng = np.random.default_rng([seed, 0x0D0A1])
    n_rt, n_users = scenario.n_rt, scenario.n_rt + scenario.n_nrt
    levels = _levels(rng, n_slots, n_users + n_rt)
    channel = channel_of(scenario)
    if hasattr(channel, "from_uniform"):
        fading = channel.from_uniform(levels[:, :n_users])
    else:
        fading = _short_runs(scenario, rng, n_slots)
    laws, gains = user_laws(scenario), np.empty((n_slots, n_users))
    write_gains(channel, fading, laws, gains)
    arrivals = np.zeros(gains.shape, np.bool_)  # the bound does not depend on NRT arrivals
    arrivals[:, :n_rt] = levels[:, n_users:] < laws[0, :n_rt]
    peak_rates = peak_rates_of(gains, scenario.max_power)
    return Problems(arrivals, gains, peak_rates, np.empty((n_slots, n_users + 1)))
