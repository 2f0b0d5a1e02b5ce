"""Samples of arrivals and gains from their long-run distribution, on which a bound is computed.

A run is a stretch of consecutive slots of one episode. Arrays are by slot and user unless they say
otherwise. docs/optimum.md, "What it assumes", lists what a user's own parts must keep to.
"""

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
from ..scenario.constants import constants_of, link_array_of
from ..scenario.fields import Scenario
from ..scenario.sample_paths import draw_arrivals, draw_link, gains_from
from ..scenario.traffic import Periodic
from ..step.link import usable_rates
from ..step.records import Constants, Slots, slots_of, state_size

RUN_SLOTS = 512
_SHORT_RUN_SLOTS = 32  # for a channel that starts stationary
_STAGGER = 101  # a prime, so that successive runs begin at every phase of a short period
_PERIODS_MULTIPLE = 3_603_600  # of every period up to 16 slots, and of the usual longer ones
_MAX_USER_SLOTS = 2**21
_STREAM = 0x0D0A1  # keeps these draws apart from the others of the same seed
# Scrambling takes longer than it saves beyond this many dimensions.
_MAX_SOBOL_DIMENSIONS = 512

# The checks of a user's own parts, and the chance that each finds fault with a correct one.
_RUNS_TO_CHECK_RATES = 64
_RATE_FALSE_ALARM = 1e-7
_SLOTS_TO_CHECK_QUANTILES = 2**17
_QUANTILE_FALSE_ALARM = 1e-5


def sample_size(scenario: Scenario, wanted: float, n_options: int = 1) -> int:
    """A power of two, as Sobol points need, that keeps memory small."""
    slot_width = scenario.n_users + scenario.n_rt * (n_options - 1) / 2
    n_slots = min(wanted, _MAX_USER_SLOTS / slot_width)
    return int(2 ** int(np.log2(n_slots)))


def uniform_levels(rng: np.random.Generator, n_slots: int, n_columns: int) -> Floats:
    """Uniform numbers that cover the cube more evenly than independent ones."""
    from scipy.stats import qmc

    method = qmc.Sobol if n_columns <= _MAX_SOBOL_DIMENSIONS else qmc.LatinHypercube
    levels = np.asarray(method(n_columns, rng=rng).random(n_slots))
    return levels.clip(1e-12, 1 - 1e-12)


def _skipped_slots(run: int, is_own: bool) -> int:
    """An episode's first slots may remember its start, so a sample leaves them out.

    A user's own part may have a period, so its runs begin at staggered slots. They depend on the
    run's number alone, which keeps all parts of one sample on the same clock.
    """
    if not is_own:
        return RUN_SLOTS
    stagger = (run * _STAGGER) % (RUN_SLOTS // 2)
    return RUN_SLOTS + stagger


def _joined_runs(draw_episode: Callable[[int], Any], n_slots: int, is_own: bool) -> Any:
    """Join a run from each of many episodes. `draw_episode(n)` gives a new one's first n slots."""
    runs = []
    for run in range(math.ceil(n_slots / RUN_SLOTS)):
        episode = draw_episode(_skipped_slots(run, is_own) + RUN_SLOTS)
        runs.append(episode[-RUN_SLOTS:])
    return np.concatenate(runs)[:n_slots]


def may_be_tied(scenario: Scenario) -> bool:
    """Whether RT arrivals and gains may depend on each other, by following the episode's clock."""
    user_parts = scenario.user_parts()
    has_fixed_phases = getattr(scenario.part("rt_traffic"), "phases", None) is not None
    arrivals_may_follow = "rt_traffic" in user_parts or has_fixed_phases
    gains_may_follow = "channel" in user_parts or "link" in user_parts
    return arrivals_may_follow and gains_may_follow and scenario.n_rt > 0


def _arrivals_in_runs(scenario: Scenario, user_class: str, rng: Generator, n_slots: int) -> Any:
    """Sample the pattern of the "rt" or "nrt" users on the episodes' clock.

    Its users need not be independent.
    """
    pattern = scenario.part(f"{user_class}_traffic")
    rates = scenario.per_user(f"{user_class}_arrival_rate")

    def draw_episode(length: int) -> Any:
        arrivals, _ = draw_arrivals(pattern, rng, length, rates, None)
        return arrivals

    return _joined_runs(draw_episode, n_slots, is_own=True)


def check_own_traffic(scenario: Scenario) -> None:
    """The bound takes the arrival rates on trust, so a pattern that misses them is refused."""
    for user_class in ("rt", "nrt"):
        rates = scenario.per_user(f"{user_class}_arrival_rate")
        if f"{user_class}_traffic" not in scenario.user_parts() or len(rates) == 0:
            continue
        rng = np.random.default_rng(0)
        arrivals = _arrivals_in_runs(scenario, user_class, rng, _RUNS_TO_CHECK_RATES * RUN_SLOTS)
        for user, rate in enumerate(rates):
            run_means = arrivals[:, user].reshape(-1, RUN_SLOTS).mean(axis=1)
            measured_rate = run_means.mean()
            noise = half_width(run_means, _RATE_FALSE_ALARM) or 0
            if abs(measured_rate - rate) > noise + 1 / RUN_SLOTS:
                raise InputError(
                    f"{user_class}_traffic gives user {user} {measured_rate:.3g} arrivals a slot, "
                    f"but {user_class}_arrival_rate says {rate:g}; the optimum needs the two to "
                    "agree."
                )


def _rt_arrivals(scenario: Scenario, rng: np.random.Generator, levels: Floats) -> Any:
    """Whether each RT user has an arrival in each slot. `levels` are uniform, of that shape."""
    pattern = scenario.part("rt_traffic")
    rates = scenario.per_user("rt_arrival_rate")
    if len(rates) and ("rt_traffic" in scenario.user_parts() or may_be_tied(scenario)):
        return _arrivals_in_runs(scenario, "rt", rng, len(levels))
    if len(rates) and type(pattern) is Periodic and pattern.phases is not None:
        # Fixed phases decide whose packets come together, so the slot's number is what is drawn.
        slot_numbers = (levels[:, 0] * _PERIODS_MULTIPLE).astype(np.int64)
        return pattern.arrivals_in(slot_numbers, rates, pattern.phases)
    return levels < rates


def has_seeded_phases(scenario: Scenario) -> bool:
    """Whether it depends on the seed which RT users' packets arrive together."""
    pattern = scenario.part("rt_traffic")
    if type(pattern) is not Periodic or pattern.phases is not None:
        return False
    rates = scenario.per_user("rt_arrival_rate")
    phase_matters = (rates > 0) & (rates < 1)
    return int(phase_matters.sum()) > 1


def sample_constants(scenario: Scenario) -> Constants:
    """The layout of sampled slots. It leaves out the parts that would only take memory."""
    return constants_of(scenario)._replace(
        longest_deadline=1, n_backoffs=0, history=0, fairness=0.0
    )


def run_length(scenario: Scenario) -> int:
    """The slots of a sampled run. Many short runs say more of a slow channel than a few long."""
    if not has_known_laws(scenario):
        return RUN_SLOTS
    exponent = math.ceil(math.log2(2 * scenario.longest_deadline()))
    return max(_SHORT_RUN_SLOTS, int(2**exponent))


def has_known_laws(scenario: Scenario) -> bool:
    """Whether the gains start stationary, and differ between users only as the fields say."""
    user_parts = scenario.user_parts()
    if "channel" in user_parts or "link" in user_parts:
        return False
    return isinstance(scenario.part("channel"), Law)


@lru_cache(maxsize=16)
def _has_quantiles(scenario: Scenario) -> bool:
    """Whether the channel's `from_uniform` gives the distribution of its `sample`."""
    channel = scenario.part("channel")
    if not hasattr(channel, "from_uniform"):
        return False
    if "channel" not in scenario.user_parts():
        return True
    if _overrides_only_sample(channel):
        return False  # `from_uniform` is inherited, so it describes the parent's `sample`
    if _quantiles_match_samples(scenario):
        return True
    warnings.warn(
        f"{type(channel).__name__}.from_uniform does not give the distribution of its sample "
        "method, so the optimum does not use it.",
        stacklevel=1,
    )
    return False


def _overrides_only_sample(channel: Any) -> bool:
    """Whether the channel replaces `sample` of the class that it has `from_uniform` from."""
    for owner in (channel, *type(channel).__mro__):
        attributes = getattr(owner, "__dict__", ())
        if "from_uniform" in attributes:
            return False
        if "sample" in attributes:
            return True
    return False


def _quantiles_match_samples(scenario: Scenario) -> bool:
    """Whether the channel's `from_uniform` and `sample` give the same mean rates, within noise."""

    def rates_of(fading: Floats) -> Floats:
        # The best user's rate is compared too, as it shows whether users fade together.
        with_best = np.column_stack([fading, fading.max(axis=1)])
        return np.log1p(scenario.avg_power * with_best)

    rng = np.random.default_rng(0)
    n_slots = max(sample_size(scenario, _SLOTS_TO_CHECK_QUANTILES), 8 * RUN_SLOTS)
    levels = uniform_levels(rng, n_slots, scenario.n_users)
    claimed_rates = rates_of(scenario.part("channel").from_uniform(levels))
    sampled_rates = rates_of(draw_runs(scenario, rng, n_slots, RUN_SLOTS))

    errors = (claimed_rates - sampled_rates).reshape(n_slots // RUN_SLOTS, RUN_SLOTS, -1)
    for run_errors in errors.mean(axis=1).T:
        noise = half_width(run_errors, _QUANTILE_FALSE_ALARM) or 0
        is_within_noise = abs(run_errors.mean()) <= noise + 1e-6
        if not is_within_noise:
            return False
    return True


def draw_runs(scenario: Scenario, rng: np.random.Generator, n_slots: int, run_slots: int) -> Floats:
    """The fading in runs of consecutive slots, one after another."""

    def draw_episode(length: int) -> Floats:
        fading, _ = draw_fading(scenario.part("channel"), rng, length, scenario.n_users, None)
        return fading

    if not has_known_laws(scenario):
        is_own = "channel" in scenario.user_parts()
        return np.asarray(_joined_runs(draw_episode, n_slots, is_own))
    runs = [draw_episode(run_slots) for _ in range(0, n_slots, run_slots)]
    return np.concatenate(runs)[:n_slots]


def _slots_before_reported_run(scenario: Scenario, run: int) -> int:
    """How many of an episode's first slots are left out, as their reports remember its start."""
    if not has_known_laws(scenario):
        return _skipped_slots(run, is_own=True)
    link = scenario.link_tables()
    if link is None:
        return 0
    # Only a late report remembers the start. The runs begin at every phase of the reports' period.
    return min(link.report_delay + run % link.report_period, RUN_SLOTS)


def draw_reported_runs(
    scenario: Scenario, rng: np.random.Generator, n_runs: int, run_slots: int
) -> tuple[Floats, Floats]:
    """The reports and the decodable gains, by run, slot and user."""
    channel = scenario.part("channel")
    link = scenario.part("link")
    mean_gains = scenario.mean_gains()
    report_runs = []
    decodable_runs = []
    for run in range(n_runs):
        n_skipped = _slots_before_reported_run(scenario, run)
        fading, _ = draw_fading(channel, rng, n_skipped + run_slots, scenario.n_users, None)
        gains = gains_from(scenario, fading)
        reports, decodable, _ = draw_link(link, rng, gains, None, mean_gains)
        report_runs.append(reports[n_skipped:])
        decodable_runs.append(decodable[n_skipped:])
    return np.array(report_runs), np.array(decodable_runs)


def slots_with(scenario: Scenario, reports: Floats) -> Slots:
    """Sampled slots with these reports, and no arrivals."""
    constants = sample_constants(scenario)
    slots = slots_of(constants, np.zeros((len(reports), state_size(constants))))
    slots.reports[:] = reports
    slots.peak_rates[:] = usable_rates(constants, link_array_of(scenario), reports)
    return slots


def fresh_reports(scenario: Scenario, fading: Floats) -> Floats:
    """The gains; with a `Link`, its reports as they would be if none were late."""
    link = scenario.link_tables()
    gains = gains_from(scenario, fading)
    return gains / link.gap if link else gains


def draw_slots(scenario: Scenario, n_slots: int, seed: int, run_slots: int = 1) -> Slots:
    """Slots from the long-run distribution, in runs of so many consecutive ones.

    Their reports are what the bound lets an agent know: fresh reports, or on a user's own link the
    decodable gains.
    """
    n_users = scenario.n_users
    rng = np.random.default_rng([seed, _STREAM])
    levels = uniform_levels(rng, n_slots, n_users + scenario.n_rt)
    fading_levels = levels[:, :n_users]
    arrival_levels = levels[:, n_users:]

    if "link" in scenario.user_parts():
        _, decodable = draw_reported_runs(scenario, rng, math.ceil(n_slots / RUN_SLOTS), RUN_SLOTS)
        reports = decodable.reshape(-1, n_users)[:n_slots]
    elif run_slots == 1 and not may_be_tied(scenario) and _has_quantiles(scenario):
        fading = scenario.part("channel").from_uniform(fading_levels)
        reports = fresh_reports(scenario, fading)
    else:
        fading = draw_runs(scenario, rng, n_slots, run_length(scenario))
        reports = fresh_reports(scenario, fading)

    slots = slots_with(scenario, reports)
    # The bound does not depend on the NRT arrivals, so they stay 0.
    slots.arrivals[:, : scenario.n_rt] = _rt_arrivals(scenario, rng, arrival_levels)
    return slots
