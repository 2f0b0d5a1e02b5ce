"""Samples of one slot's arrivals and gains."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..envs.sample_paths import draw_arrivals, draw_fading, write_gains
from ..model.records import Cell, Floats, Slots, slots_of, state_size
from ..model.step.encoding import peak_rates_of
from ..scenario.fields import Scenario, cell_of, channel_of, part_of, per_user, user_laws
from ..support.intervals import half_width
from ..traffic.patterns import KINDS as PATTERNS
from ..traffic.patterns import Periodic

RUN_SLOTS = 512
_PERIODS_MULTIPLE = 3_603_600  # of every period up to 16 slots, and of the usual longer ones
_MAX_USER_SLOTS = 2**21
# Scrambling takes longer than it saves beyond this many dimensions.
_MAX_SOBOL_DIMENSIONS = 512


def sample_size(scenario: Scenario, wanted: float) -> int:
    """A power of two, as Sobol points need, that keeps memory small."""
    most = _MAX_USER_SLOTS / (scenario.n_rt + scenario.n_nrt)
    return int(2 ** int(np.log2(min(wanted, most))))


def _levels(rng: np.random.Generator, n_slots: int, n_columns: int) -> Floats:
    """Uniform numbers that cover the cube more evenly than independent ones."""
    from scipy.stats import qmc

    method = qmc.Sobol if n_columns <= _MAX_SOBOL_DIMENSIONS else qmc.LatinHypercube
    return np.asarray(method(n_columns, rng=rng).random(n_slots)).clip(1e-12, 1 - 1e-12)


def _short_runs(draw: Callable[[Any], tuple[Any, Any]], n_slots: int) -> Any:
    """Join many short episodes, each without its first slots, which may remember the start."""
    runs = [draw(draw(None)[1])[0].copy() for _ in range(0, n_slots, RUN_SLOTS)]
    return np.concatenate(runs)[:n_slots]


def own_arrivals(scenario: Scenario, users: str, rng: np.random.Generator, n_slots: int) -> Any:
    """Sample a user-defined pattern, whose users need not be independent. None for a built-in."""
    pattern = part_of(scenario, f"{users}_traffic")
    rates = per_user(scenario, f"{users}_arrival_rate")
    if type(pattern) in PATTERNS.values() or not len(rates):
        return None
    return _short_runs(partial(draw_arrivals, pattern, rng, RUN_SLOTS, rates), n_slots)


def check_own_traffic(scenario: Scenario) -> None:
    """The bound takes the arrival rates on trust, so a pattern that misses them is refused."""
    for users in ("rt", "nrt"):
        arrivals = own_arrivals(scenario, users, np.random.default_rng(0), 64 * RUN_SLOTS)
        if arrivals is None:
            continue
        for user, rate in enumerate(per_user(scenario, f"{users}_arrival_rate")):
            means = arrivals[:, user].reshape(-1, RUN_SLOTS).mean(axis=1)
            noise = (half_width(means, 1e-7) or 0) + 1 / RUN_SLOTS
            if abs(means.mean() - rate) > noise:
                raise ValueError(
                    f"{users}_traffic gives user {user} {means.mean():.3g} arrivals a slot, but "
                    f"{users}_arrival_rate says {rate:g}; the optimum needs the two to agree."
                )


def _rt_arrivals(scenario: Scenario, rng: np.random.Generator, levels: Floats) -> Any:
    pattern, rates = part_of(scenario, "rt_traffic"), per_user(scenario, "rt_arrival_rate")
    if type(pattern) is Periodic and pattern.phases is not None and len(rates):
        slots = (levels[:, 0] * _PERIODS_MULTIPLE).astype(np.int64)
        return pattern.arrivals_in(slots, rates, pattern.phases)
    own = own_arrivals(scenario, "rt", rng, len(levels))
    return levels < rates if own is None else own


def has_seeded_phases(scenario: Scenario) -> bool:
    """Whether it depends on the seed which RT users' packets arrive together."""
    pattern, rates = part_of(scenario, "rt_traffic"), per_user(scenario, "rt_arrival_rate")
    is_seeded = type(pattern) is Periodic and pattern.phases is None
    return is_seeded and int(np.count_nonzero((rates > 0) & (rates < 1))) > 1


def sample_cell(scenario: Scenario) -> Cell:
    """The cell of sampled slots. They have no older packets, which would only take memory."""
    return cell_of(scenario)._replace(longest_deadline=1)


def draw_slots(scenario: Scenario, n_slots: int, seed: int, in_runs: bool = False) -> Slots:
    """Slots from the long-run distribution, or in runs of consecutive slots if `in_runs`."""
    rng = np.random.default_rng([seed, 0x0D0A1])
    n_rt, n_users = scenario.n_rt, scenario.n_rt + scenario.n_nrt
    levels = _levels(rng, n_slots, n_users + n_rt)
    channel = channel_of(scenario)
    if hasattr(channel, "from_uniform") and not in_runs:
        fading = channel.from_uniform(levels[:, :n_users])
    else:
        fading = _short_runs(partial(draw_fading, channel, rng, RUN_SLOTS, n_users), n_slots)
    laws, gains = user_laws(scenario), np.empty((n_slots, n_users))
    write_gains(channel, fading, laws, gains)
    cell = sample_cell(scenario)
    slots = slots_of(cell, np.zeros((n_slots, state_size(cell))))
    slots.gains[:], slots.peak_rates[:] = gains, peak_rates_of(gains, scenario.max_power)
    # The bound does not depend on the NRT arrivals, so they stay 0.
    slots.arrivals[:, :n_rt] = _rt_arrivals(scenario, rng, levels[:, n_users:])
    return slots
