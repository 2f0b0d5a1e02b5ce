"""Samples of one slot's arrivals and gains."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..channels.laws import Law
from ..model.records import Cell, Slots, slots_of, state_size
from ..model.step.link import usable_rates
from ..numerics import Floats
from ..scenario.constants import cell_of, link_array_of
from ..scenario.fields import Scenario
from ..simulation.sample_paths import draw_arrivals, draw_fading, draw_link, gains_from
from ..support.statistics import half_width
from ..traffic.patterns import PATTERNS, Periodic

RUN_SLOTS = 512
_SHORT_RUN_SLOTS = 32
_PERIODS_MULTIPLE = 3_603_600  # of every period up to 16 slots, and of the usual longer ones
_MAX_USER_SLOTS = 2**21
# Scrambling takes longer than it saves beyond this many dimensions.
_MAX_SOBOL_DIMENSIONS = 512


def sample_size(scenario: Scenario, wanted: float, n_options: int = 1) -> int:
    """A power of two, as Sobol points need, that keeps memory small."""
    most = _MAX_USER_SLOTS / (scenario.n_users + scenario.n_rt * (n_options - 1) / 2)
    return int(2 ** int(np.log2(min(wanted, most))))


def uniform_levels(rng: np.random.Generator, n_slots: int, n_columns: int) -> Floats:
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
    pattern = scenario.part(f"{users}_traffic")
    rates = scenario.per_user(f"{users}_arrival_rate")
    if type(pattern) in PATTERNS.values() or not len(rates):
        return None
    return _short_runs(partial(draw_arrivals, pattern, rng, RUN_SLOTS, rates), n_slots)


def check_own_traffic(scenario: Scenario) -> None:
    """The bound takes the arrival rates on trust, so a pattern that misses them is refused."""
    for users in ("rt", "nrt"):
        arrivals = own_arrivals(scenario, users, np.random.default_rng(0), 64 * RUN_SLOTS)
        if arrivals is None:
            continue
        for user, rate in enumerate(scenario.per_user(f"{users}_arrival_rate")):
            means = arrivals[:, user].reshape(-1, RUN_SLOTS).mean(axis=1)
            noise = (half_width(means, 1e-7) or 0) + 1 / RUN_SLOTS
            if abs(means.mean() - rate) > noise:
                raise ValueError(
                    f"{users}_traffic gives user {user} {means.mean():.3g} arrivals a slot, but "
                    f"{users}_arrival_rate says {rate:g}; the optimum needs the two to agree."
                )


def _rt_arrivals(scenario: Scenario, rng: np.random.Generator, levels: Floats) -> Any:
    pattern, rates = scenario.part("rt_traffic"), scenario.per_user("rt_arrival_rate")
    if type(pattern) is Periodic and pattern.phases is not None and len(rates):
        slots = (levels[:, 0] * _PERIODS_MULTIPLE).astype(np.int64)
        return pattern.arrivals_in(slots, rates, pattern.phases)
    own = own_arrivals(scenario, "rt", rng, len(levels))
    return levels < rates if own is None else own


def has_seeded_phases(scenario: Scenario) -> bool:
    """Whether it depends on the seed which RT users' packets arrive together."""
    pattern, rates = scenario.part("rt_traffic"), scenario.per_user("rt_arrival_rate")
    is_seeded = type(pattern) is Periodic and pattern.phases is None
    return is_seeded and int(np.count_nonzero((rates > 0) & (rates < 1))) > 1


def sample_cell(scenario: Scenario) -> Cell:
    """The cell of sampled slots. They have no further parts, which would only take memory."""
    return cell_of(scenario)._replace(longest_deadline=1, n_backoffs=0, history=0, fairness=0.0)


def run_length(scenario: Scenario) -> int:
    """The slots of a sampled run. Many short runs say more of a slow channel than a few long."""
    if _starts_stationary(scenario):
        return max(_SHORT_RUN_SLOTS, 2 ** math.ceil(math.log2(2 * scenario.longest_deadline())))
    return RUN_SLOTS


def _starts_stationary(scenario: Scenario) -> bool:
    return isinstance(scenario.part("channel"), Law) and "link" not in scenario.own_parts()


def draw_runs(scenario: Scenario, rng: np.random.Generator, n_slots: int, run_slots: int) -> Floats:
    """The fading in runs of consecutive slots, one after another."""
    draw = partial(draw_fading, scenario.part("channel"), rng, run_slots, scenario.n_users)
    if not _starts_stationary(scenario):
        return np.asarray(_short_runs(draw, n_slots))
    return np.concatenate([draw(None)[0] for _ in range(0, n_slots, run_slots)])[:n_slots]


def draw_reported_runs(
    scenario: Scenario, rng: np.random.Generator, n_runs: int, run_slots: int
) -> tuple[Floats, Floats]:
    """The reports and the decodable gains, by run, slot and user."""
    channel, link, means = scenario.part("channel"), scenario.part("link"), scenario.mean_gains()
    tables, runs = scenario.link_tables(), []
    for run in range(n_runs):
        skipped = RUN_SLOTS
        if _starts_stationary(scenario):  # only a late report remembers the start
            late = tables.report_delay + run % tables.report_period if tables else 0
            skipped = min(late, RUN_SLOTS)
        fading, _ = draw_fading(channel, rng, skipped + run_slots, len(means), None)
        reports, decodable, _ = draw_link(link, rng, gains_from(scenario, fading), None, means)
        runs.append([reports[skipped:], decodable[skipped:]])
    reports, decodable = np.swapaxes(runs, 0, 1)
    return reports, decodable


def slots_with(scenario: Scenario, reports: Floats) -> Slots:
    """Sampled slots with these reports, and no arrivals."""
    cell = sample_cell(scenario)
    slots = slots_of(cell, np.zeros((len(reports), state_size(cell))))
    slots.reports[:] = reports
    slots.peak_rates[:] = usable_rates(cell, link_array_of(scenario), reports)
    return slots


def fresh_reports(scenario: Scenario, fading: Floats) -> Floats:
    """The gains; with a `Link`, its reports as they would be if none were late."""
    link, gains = scenario.link_tables(), gains_from(scenario, fading)
    return gains / link.gap if link else gains


def draw_slots(scenario: Scenario, n_slots: int, seed: int, run_slots: int = 1) -> Slots:
    """Slots from the long-run distribution, in runs of so many consecutive ones.

    Their reports are what the bound lets an agent know: fresh reports, or on a user's own link the
    decodable gains.
    """
    rng = np.random.default_rng([seed, 0x0D0A1])
    n_rt, n_users = scenario.n_rt, scenario.n_users
    levels = uniform_levels(rng, n_slots, n_users + n_rt)
    channel = scenario.part("channel")
    if "link" in scenario.own_parts():
        _, decodable = draw_reported_runs(scenario, rng, -(-n_slots // RUN_SLOTS), RUN_SLOTS)
        reports = decodable.reshape(-1, n_users)[:n_slots]
    elif hasattr(channel, "from_uniform") and run_slots == 1:
        reports = fresh_reports(scenario, channel.from_uniform(levels[:, :n_users]))
    else:
        reports = fresh_reports(scenario, draw_runs(scenario, rng, n_slots, run_length(scenario)))
    slots = slots_with(scenario, reports)
    # The bound does not depend on the NRT arrivals, so they stay 0.
    slots.arrivals[:, :n_rt] = _rt_arrivals(scenario, rng, levels[:, n_users:])
    return slots
