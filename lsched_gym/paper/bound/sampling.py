"""Samples of one slot's arrivals and gains."""

import math
import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.random import Generator

from ...channels.laws import Law, draw_fading
from ...errors import InputError
from ...numerics import Floats
from ...support.statistics import half_width
from ..scenario.constants import cell_of, link_array_of
from ..scenario.fields import Scenario
from ..scenario.sample_paths import draw_arrivals, draw_link, gains_from
from ..scenario.traffic import Periodic
from ..step.link import usable_rates
from ..step.records import Cell, Slots, slots_of, state_size

RUN_SLOTS = 512
_SHORT_RUN_SLOTS = 32
_STAGGER = 101  # a prime, so that successive runs begin at every phase of a short period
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


def _skipped_slots(run: int, is_own: bool) -> int:
    """An episode's first slots may remember its start, so a sample leaves them out.

    A user's own part may have a period, so its runs begin at staggered slots. They depend on the
    run's number alone, which keeps all parts of one sample on the same clock.
    """
    return RUN_SLOTS + is_own * (run * _STAGGER % (RUN_SLOTS // 2))


def _short_runs(draw: Callable[[int], Any], n_slots: int, is_own: bool) -> Any:
    """Join many short episodes. `draw` gives the first so many slots of a new one."""
    runs = range(-(-n_slots // RUN_SLOTS))
    ends = (_skipped_slots(run, is_own) + RUN_SLOTS for run in runs)
    return np.concatenate([draw(end)[-RUN_SLOTS:] for end in ends])[:n_slots]


def may_be_tied(scenario: Scenario) -> bool:
    """Whether RT arrivals and gains may depend on each other, by following the episode's clock."""
    own, pattern = scenario.own_parts(), scenario.part("rt_traffic")
    has_clock = "rt_traffic" in own or getattr(pattern, "phases", None) is not None
    return has_clock and bool({"channel", "link"} & set(own)) and scenario.n_rt > 0


def _arrivals_in_runs(scenario: Scenario, users: str, rng: Generator, n_slots: int) -> Any:
    """Sample a pattern on the episodes' clock. Its users need not be independent."""
    pattern, rates = scenario.part(f"{users}_traffic"), scenario.per_user(f"{users}_arrival_rate")
    return _short_runs(lambda n: draw_arrivals(pattern, rng, n, rates, None)[0], n_slots, True)


def check_own_traffic(scenario: Scenario) -> None:
    """The bound takes the arrival rates on trust, so a pattern that misses them is refused."""
    for users in ("rt", "nrt"):
        if f"{users}_traffic" not in scenario.own_parts() or not getattr(scenario, f"n_{users}"):
            continue
        arrivals = _arrivals_in_runs(scenario, users, np.random.default_rng(0), 64 * RUN_SLOTS)
        for user, rate in enumerate(scenario.per_user(f"{users}_arrival_rate")):
            means = arrivals[:, user].reshape(-1, RUN_SLOTS).mean(axis=1)
            noise = (half_width(means, 1e-7) or 0) + 1 / RUN_SLOTS
            if abs(means.mean() - rate) > noise:
                raise InputError(
                    f"{users}_traffic gives user {user} {means.mean():.3g} arrivals a slot, but "
                    f"{users}_arrival_rate says {rate:g}; the optimum needs the two to agree."
                )


def _rt_arrivals(scenario: Scenario, rng: np.random.Generator, levels: Floats) -> Any:
    pattern, rates = scenario.part("rt_traffic"), scenario.per_user("rt_arrival_rate")
    if len(rates) and ("rt_traffic" in scenario.own_parts() or may_be_tied(scenario)):
        return _arrivals_in_runs(scenario, "rt", rng, len(levels))
    if type(pattern) is Periodic and pattern.phases is not None and len(rates):
        slots = (levels[:, 0] * _PERIODS_MULTIPLE).astype(np.int64)
        return pattern.arrivals_in(slots, rates, pattern.phases)
    return levels < rates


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
    if has_known_laws(scenario):
        return max(_SHORT_RUN_SLOTS, 2 ** math.ceil(math.log2(2 * scenario.longest_deadline())))
    return RUN_SLOTS


def has_known_laws(scenario: Scenario) -> bool:
    """Whether the gains start stationary, and differ between users only as the fields say."""
    is_law = isinstance(scenario.part("channel"), Law)
    return is_law and not {"channel", "link"} & set(scenario.own_parts())


@lru_cache(maxsize=16)
def _has_quantiles(scenario: Scenario) -> bool:
    """Whether the channel's `from_uniform` gives the distribution of its `sample`."""
    channel = scenario.part("channel")
    if "channel" not in scenario.own_parts() or not hasattr(channel, "from_uniform"):
        return hasattr(channel, "from_uniform")
    for owner in (channel, *type(channel).__mro__):
        if "from_uniform" in getattr(owner, "__dict__", ()):
            break
        if "sample" in getattr(owner, "__dict__", ()):
            return False  # it is inherited, so it describes the parent's `sample`
    rng, n_slots = np.random.default_rng(0), max(sample_size(scenario, 2**17), 8 * RUN_SLOTS)
    claimed = channel.from_uniform(uniform_levels(rng, n_slots, scenario.n_users))
    # The best user's rate is compared too, as it shows whether users fade together.
    rates = [
        np.log1p(scenario.avg_power * np.column_stack([fading, fading.max(axis=1)]))
        for fading in (claimed, draw_runs(scenario, rng, n_slots, RUN_SLOTS))
    ]
    errors = (rates[0] - rates[1]).reshape(n_slots // RUN_SLOTS, RUN_SLOTS, -1).mean(axis=1).T
    if all(abs(each.mean()) <= (half_width(each, 1e-5) or 0) + 1e-6 for each in errors):
        return True
    warnings.warn(
        f"{type(channel).__name__}.from_uniform does not give the distribution of its sample "
        "method, so the optimum does not use it.",
        stacklevel=1,
    )
    return False


def draw_runs(scenario: Scenario, rng: np.random.Generator, n_slots: int, run_slots: int) -> Floats:
    """The fading in runs of consecutive slots, one after another."""

    def draw(length: int) -> Floats:
        return draw_fading(scenario.part("channel"), rng, length, scenario.n_users, None)[0]

    if not has_known_laws(scenario):
        is_own = "channel" in scenario.own_parts()
        return np.asarray(_short_runs(draw, n_slots, is_own))
    return np.concatenate([draw(run_slots) for _ in range(0, n_slots, run_slots)])[:n_slots]


def draw_reported_runs(
    scenario: Scenario, rng: np.random.Generator, n_runs: int, run_slots: int
) -> tuple[Floats, Floats]:
    """The reports and the decodable gains, by run, slot and user."""
    channel, link, means = scenario.part("channel"), scenario.part("link"), scenario.mean_gains()
    tables, runs = scenario.link_tables(), []
    for run in range(n_runs):
        skipped = _skipped_slots(run, is_own=True)
        if has_known_laws(scenario):  # only a late report remembers the start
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
    elif run_slots == 1 and not may_be_tied(scenario) and _has_quantiles(scenario):
        reports = fresh_reports(scenario, channel.from_uniform(levels[:, :n_users]))
    else:
        reports = fresh_reports(scenario, draw_runs(scenario, rng, n_slots, run_length(scenario)))
    slots = slots_with(scenario, reports)
    # The bound does not depend on the NRT arrivals, so they stay 0.
    slots.arrivals[:, :n_rt] = _rt_arrivals(scenario, rng, levels[:, n_users:])
    return slots
