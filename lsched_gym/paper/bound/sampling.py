"""Draw arrivals and channel gains from their long-run distribution, for the throughput bound.

The bound is an expectation over slots, which is estimated on these samples. RT (real-time) users
have packets with deadlines, and NRT (non-real-time) users have buffered data. Arrays have the shape
(slots, users) unless stated otherwise.

- A *run* is a stretch of consecutive slots from one episode.
- A *part* is a scenario's channel, link or traffic pattern. It is either built in or custom
  (user-defined). `scenario.custom_parts()` names the custom parts, and docs/5-background/bounds.md,
  "What it assumes", lists the requirements on them.
- *Fading* is a channel's raw output, which is scaled by each user's mean to give its *gain*.
- A *report* is the gain that the scheduler is told.
- The *decodable gain* is the hidden value that decides whether a transmission succeeds.
- *Levels* are uniform random numbers in (0, 1).
- A *phase* is a slot's position within a period. Periodic traffic may fix each user's phase, the
  position at which its packets arrive.
"""

import math
import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.random import Generator

from ...channels.laws import Law, draw_fading
from ...errors import InputValueError
from ...numerics import Floats
from ...support.statistics import half_width
from ..scenario.constants import constants_of, link_array_of
from ..scenario.fields import Scenario
from ..scenario.sample_paths import draw_arrivals, draw_link, gains_from
from ..scenario.traffic import Periodic
from ..step.link import usable_rates
from ..step.records import Constants, SlotState, slot_state_of, state_size

RUN_SLOTS = 512  # the default length of a run
_WARM_UP_SLOTS = RUN_SLOTS  # the default number of slots that are discarded before a run
_SHORT_RUN_SLOTS = 32  # the minimum length of a run on a channel that needs no warm-up
# A staggered run starts this many slots later in its episode than the previous run did. It is a
# prime, so that the runs start at every phase of a short period.
_STAGGER = 101
_STAGGER_LIMIT = _WARM_UP_SLOTS // 2  # the total stagger wraps here, to keep the warm-up short
# Slot numbers are drawn below this value, so that all phases of a period are equally likely.
# It is a common multiple of all periods up to 16 slots, and of the usual longer ones.
_PERIODS_MULTIPLE = 3_603_600
_MAX_USER_SLOTS = 2**21  # limits slots × users in one sample, and so its memory
_STREAM = 0x0D0A1  # added to the seed sequence, to separate these draws from other uses
# Above this many dimensions, scrambling a Sobol sequence costs more time than it saves.
_MAX_SOBOL_DIMENSIONS = 512

# Custom parts are tested statistically. Each test has a sample size, and a false-alarm probability,
# which is the probability that it rejects a correct part.
_RUNS_TO_CHECK_RATES = 64
_RATE_FALSE_ALARM = 1e-7
_SLOTS_TO_CHECK_INVERSE_CDF = 2**17
_INVERSE_CDF_FALSE_ALARM = 1e-5
_NEGLIGIBLE_RATE_ERROR = 1e-6  # an error in ln(1 + SNR) that is accepted even without noise


def slots_within_memory(scenario: Scenario, wanted: float, n_options: int = 1) -> int:
    """Return the number of slots to sample: at most `wanted`, and within the memory limit.

    The result is a power of two, as Sobol sequences require. `n_options` is the number of back-offs
    (rate margins) that the scheduler can choose from for each transmission.
    """
    # The bound stores values for every back-off of every RT user. As a rough measure of memory,
    # each back-off after the first counts as half a user.
    n_extra_options = scenario.n_rt * (n_options - 1)
    effective_users = scenario.n_users + n_extra_options / 2
    n_slots = min(wanted, _MAX_USER_SLOTS / effective_users)
    return int(2 ** int(np.log2(n_slots)))


def uniform_levels(rng: np.random.Generator, n_slots: int, n_columns: int) -> Floats:
    """Return quasi-random numbers in (0, 1), with the shape (n_slots, n_columns).

    They cover the unit cube more evenly than independent draws do, which reduces the variance of a
    sample mean. They exclude 0 and 1, where an inverse CDF can be infinite.
    """
    from scipy.stats import qmc

    method = qmc.Sobol if n_columns <= _MAX_SOBOL_DIMENSIONS else qmc.LatinHypercube
    levels = np.asarray(method(n_columns, rng=rng).random(n_slots))
    return levels.clip(1e-12, 1 - 1e-12)


def _noise_margin(run_means: Floats, false_alarm: float) -> float:
    """Return the half-width of a confidence interval for the mean, or 0 if there is only one run.

    The interval misses the true mean with the probability `false_alarm`.
    """
    margin = half_width(run_means, false_alarm)
    return 0 if margin is None else margin


def _skipped_slots(run: int, is_staggered: bool) -> int:
    """Return the number of warm-up slots to discard before the run with the index `run`.

    An episode's first slots may depend on its initial state. A part may also be periodic, and runs
    that all began at the same slot would miss some of its phases. `is_staggered` therefore varies
    the length of the warm-up. That length depends only on `run`, so arrivals and gains that are
    drawn separately still cover the same slot numbers.
    """
    if not is_staggered:
        return _WARM_UP_SLOTS
    stagger = (run * _STAGGER) % _STAGGER_LIMIT
    return _WARM_UP_SLOTS + stagger


def _joined_runs(draw_episode: Callable[[int], Any], n_slots: int, is_staggered: bool) -> Any:
    """Concatenate one run from each of several episodes, to give `n_slots` slots.

    `draw_episode(n)` must return the first n slots of a new episode.
    """
    runs = []
    for run in range(math.ceil(n_slots / RUN_SLOTS)):
        episode = draw_episode(_skipped_slots(run, is_staggered) + RUN_SLOTS)
        runs.append(episode[-RUN_SLOTS:])
    return np.concatenate(runs)[:n_slots]


def may_be_tied(scenario: Scenario) -> bool:
    """Return whether RT arrivals and gains may be statistically dependent ("tied").

    They use separate random numbers, but both can be functions of the slot number. For example,
    periodic packets may always arrive just when a custom periodic channel is good.
    """
    custom_parts = scenario.custom_parts()
    has_fixed_phases = getattr(scenario.part("rt_traffic"), "phases", None) is not None
    arrivals_may_depend_on_time = "rt_traffic" in custom_parts or has_fixed_phases
    gains_may_depend_on_time = "channel" in custom_parts or "link" in custom_parts
    return arrivals_may_depend_on_time and gains_may_depend_on_time and scenario.n_rt > 0


def _arrivals_in_runs(scenario: Scenario, user_class: str, rng: Generator, n_slots: int) -> Any:
    """Sample the arrivals of the "rt" or "nrt" users by simulating their traffic pattern.

    Simulation preserves any dependence between users, and any dependence on the slot number.
    """
    pattern = scenario.part(f"{user_class}_traffic")
    rates = scenario.per_user(f"{user_class}_arrival_rate")

    def draw_episode(length: int) -> Any:
        arrivals, _ = draw_arrivals(pattern, rng, length, rates, state=None)
        return arrivals

    # Always stagger, so that arrivals cover the same slots as a custom channel's or link's runs.
    return _joined_runs(draw_episode, n_slots, is_staggered=True)


def check_custom_traffic(scenario: Scenario) -> None:
    """Raise an `InputValueError` if a custom traffic pattern does not produce its arrival rates.

    The bound uses the rates that the scenario declares, so it would be wrong for such a pattern.
    """
    for user_class in ("rt", "nrt"):
        rates = scenario.per_user(f"{user_class}_arrival_rate")
        if f"{user_class}_traffic" not in scenario.custom_parts() or len(rates) == 0:
            continue
        rng = np.random.default_rng(0)
        arrivals = _arrivals_in_runs(scenario, user_class, rng, _RUNS_TO_CHECK_RATES * RUN_SLOTS)
        for user, rate in enumerate(rates):
            run_means = arrivals[:, user].reshape(-1, RUN_SLOTS).mean(axis=1)
            measured_rate = run_means.mean()
            noise = _noise_margin(run_means, _RATE_FALSE_ALARM)
            # Allow for sampling noise, plus one packet per run because packet counts are integers.
            if abs(measured_rate - rate) > noise + 1 / RUN_SLOTS:
                raise InputValueError(
                    f"{user_class}_traffic gives user {user} {measured_rate:.3g} arrivals a slot, "
                    f"but {user_class}_arrival_rate says {rate:g}; the optimum needs the two to "
                    "agree."
                )


def _rt_arrivals(scenario: Scenario, rng: np.random.Generator, levels: Floats) -> Any:
    """Return whether each RT user has an arrival in each slot.

    `levels` are uniform random numbers with the shape (slots, RT users).
    """
    pattern = scenario.part("rt_traffic")
    rates = scenario.per_user("rt_arrival_rate")
    has_rt_users = len(rates) > 0
    # Independent draws would miss a custom pattern's structure, and any tie to the gains.
    needs_simulation = "rt_traffic" in scenario.custom_parts() or may_be_tied(scenario)
    if has_rt_users and needs_simulation:
        return _arrivals_in_runs(scenario, "rt", rng, len(levels))
    if has_rt_users and type(pattern) is Periodic and pattern.phases is not None:
        # With fixed phases, the slot number determines all users' arrivals. So draw a random slot
        # number for each sampled slot, which preserves which packets arrive together.
        slot_numbers = (levels[:, 0] * _PERIODS_MULTIPLE).astype(np.int64)
        return pattern.arrivals_in(slot_numbers, rates, pattern.phases)
    return levels < rates


def has_seeded_phases(scenario: Scenario) -> bool:
    """Return whether several RT users have periodic traffic with randomly drawn phases.

    In that case the episode's seed determines which users' packets arrive in the same slot.
    """
    pattern = scenario.part("rt_traffic")
    if type(pattern) is not Periodic or pattern.phases is not None:
        return False
    rates = scenario.per_user("rt_arrival_rate")
    phase_matters = (rates > 0) & (rates < 1)
    return int(phase_matters.sum()) > 1


def sample_constants(scenario: Scenario) -> Constants:
    """Return the constants that define the array layout of sampled slots.

    The bound does not read the entries for waiting packets, link feedback, earlier reports or
    fairness, so these are switched off to save memory.
    """
    return constants_of(scenario)._replace(
        longest_deadline=1, n_backoffs=0, history=0, fairness=0.0
    )


def run_length(scenario: Scenario) -> int:
    """Return the number of consecutive slots in a run.

    Many short runs sample a slowly fading channel better than a few long ones, so runs are short if
    they need no warm-up. The length is then a power of two that covers at least twice the longest
    deadline.
    """
    if not has_known_laws(scenario):
        return RUN_SLOTS
    exponent = math.ceil(math.log2(2 * scenario.longest_deadline()))
    return max(_SHORT_RUN_SLOTS, int(2**exponent))


def has_known_laws(scenario: Scenario) -> bool:
    """Return whether the channel and link are built in, and the fading has a known distribution.

    The gains are then stationary from the first slot, and users differ only in ways that the
    scenario's fields show. `Law` is the base class of the built-in fading distributions.
    """
    custom_parts = scenario.custom_parts()
    if "channel" in custom_parts or "link" in custom_parts:
        return False
    return isinstance(scenario.part("channel"), Law)


@lru_cache(maxsize=16)
def _has_inverse_cdf(scenario: Scenario) -> bool:
    """Return whether the channel has an inverse CDF, `from_uniform`, that matches its `sample`."""
    channel = scenario.part("channel")
    if not hasattr(channel, "from_uniform"):
        return False
    if "channel" not in scenario.custom_parts():
        return True
    if _overrides_only_sample(channel):
        return False  # `from_uniform` is inherited, so it describes the parent's `sample`
    if _inverse_cdf_matches_samples(scenario):
        return True
    warnings.warn(
        f"{type(channel).__name__}.from_uniform does not give the distribution of its sample "
        "method, so the optimum does not use it.",
        stacklevel=1,
    )
    return False


def _overrides_only_sample(channel: Any) -> bool:
    """Return whether the channel overrides `sample`, but inherits `from_uniform`."""
    # Search in the order of attribute look-up, and see which of the two is defined first.
    for owner in (channel, *type(channel).__mro__):
        attributes = getattr(owner, "__dict__", ())
        if "from_uniform" in attributes:
            return False
        if "sample" in attributes:
            return True
    return False


def _inverse_cdf_matches_samples(scenario: Scenario) -> bool:
    """Whether the channel's `from_uniform` and `sample` give the same mean rates, within noise."""

    def rates_of(fading: Floats) -> Floats:
        """Return ln(1 + SNR) for each user, with the best user's in an extra column."""
        # The best user's rate is compared too, as it shows whether users fade together.
        best_fading = fading.max(axis=1)
        snrs = scenario.avg_power * np.column_stack([fading, best_fading])
        return np.log1p(snrs)

    rng = np.random.default_rng(0)
    # Use at least 8 runs, because the noise is estimated from the spread between runs.
    n_slots = max(slots_within_memory(scenario, _SLOTS_TO_CHECK_INVERSE_CDF), 8 * RUN_SLOTS)
    levels = uniform_levels(rng, n_slots, scenario.n_users)
    claimed_rates = rates_of(scenario.part("channel").from_uniform(levels))
    sampled_rates = rates_of(draw_runs(scenario, rng, n_slots, RUN_SLOTS))

    errors = (claimed_rates - sampled_rates).reshape(n_slots // RUN_SLOTS, RUN_SLOTS, -1)
    mean_errors = errors.mean(axis=1)  # (runs, users + 1)
    # Test each column separately: one for each user, and one for the best user.
    for run_errors in mean_errors.T:
        noise = _noise_margin(run_errors, _INVERSE_CDF_FALSE_ALARM)
        is_within_noise = abs(run_errors.mean()) <= noise + _NEGLIGIBLE_RATE_ERROR
        if not is_within_noise:
            return False
    return True


def draw_runs(scenario: Scenario, rng: np.random.Generator, n_slots: int, run_slots: int) -> Floats:
    """Return `n_slots` slots of fading, made by concatenating independent runs.

    Each run has `run_slots` slots if the channel needs no warm-up, and `RUN_SLOTS` otherwise.
    """

    def draw_episode(length: int) -> Floats:
        fading, _ = draw_fading(scenario.part("channel"), rng, length, scenario.n_users, state=None)
        return fading

    if not has_known_laws(scenario):
        is_staggered = "channel" in scenario.custom_parts()
        return np.asarray(_joined_runs(draw_episode, n_slots, is_staggered))
    runs = [draw_episode(run_slots) for _ in range(0, n_slots, run_slots)]
    return np.concatenate(runs)[:n_slots]


def _slots_before_reported_run(scenario: Scenario, run: int) -> int:
    """Return the number of warm-up slots to discard before a run of link reports."""
    if not has_known_laws(scenario):
        return _skipped_slots(run, is_staggered=True)
    link = scenario.link_tables()
    if link is None:
        return 0
    # The channel is stationary, so only delayed reports need a warm-up. Reports come every
    # `report_period` slots, and successive runs start at each phase of that period in turn.
    phase = run % link.report_period
    return min(link.report_delay + phase, _WARM_UP_SLOTS)


def draw_reported_runs(
    scenario: Scenario, rng: np.random.Generator, n_runs: int, run_slots: int
) -> tuple[Floats, Floats]:
    """Return the reports and the decodable gains, each with the shape (runs, slots, users)."""
    channel = scenario.part("channel")
    link = scenario.part("link")
    mean_gains = scenario.mean_gains()
    report_runs = []
    decodable_runs = []
    for run in range(n_runs):
        n_skipped = _slots_before_reported_run(scenario, run)
        fading, _ = draw_fading(channel, rng, n_skipped + run_slots, scenario.n_users, state=None)
        gains = gains_from(scenario, fading)
        reports, decodable, _ = draw_link(link, rng, gains, state=None, mean_gains=mean_gains)
        report_runs.append(reports[n_skipped:])
        decodable_runs.append(decodable[n_skipped:])
    return np.array(report_runs), np.array(decodable_runs)


def slots_with(scenario: Scenario, reports: Floats) -> SlotState:
    """Return slot records that have these reports, the matching peak rates, and no arrivals."""
    constants = sample_constants(scenario)
    flat_states = np.zeros((len(reports), state_size(constants)))
    slots = slot_state_of(constants, flat_states)  # named views of the columns
    slots.reports[:] = reports
    slots.peak_rates[:] = usable_rates(constants, link_array_of(scenario), reports)
    return slots


def fresh_reports(scenario: Scenario, fading: Floats) -> Floats:
    """Return the reports that the scheduler would get for this fading without reporting delay.

    These are the gains, divided by the link's SNR gap if the scenario has a link.
    """
    link = scenario.link_tables()
    gains = gains_from(scenario, fading)
    return gains / link.gap if link else gains


def draw_slots(scenario: Scenario, n_slots: int, seed: int, in_runs: bool = False) -> SlotState:
    """Draw `n_slots` slots from the scenario's long-run distribution.

    With `in_runs`, the slots form runs of `run_length(scenario)` consecutive slots. Otherwise they
    are drawn one by one from the channel's inverse CDF where that is possible, which gives a lower
    variance.

    The slots' reports hold what the bound allows the scheduler to know: reports without delay or,
    on a custom link, the decodable gains themselves.
    """
    n_users = scenario.n_users
    rng = np.random.default_rng([seed, _STREAM])
    levels = uniform_levels(rng, n_slots, n_users + scenario.n_rt)
    fading_levels = levels[:, :n_users]
    arrival_levels = levels[:, n_users:]

    if "link" in scenario.custom_parts():
        _, decodable = draw_reported_runs(scenario, rng, math.ceil(n_slots / RUN_SLOTS), RUN_SLOTS)
        reports = decodable.reshape(-1, n_users)[:n_slots]
    elif not in_runs and not may_be_tied(scenario) and _has_inverse_cdf(scenario):
        fading = scenario.part("channel").from_uniform(fading_levels)
        reports = fresh_reports(scenario, fading)
    else:
        fading = draw_runs(scenario, rng, n_slots, run_length(scenario))
        reports = fresh_reports(scenario, fading)

    slots = slots_with(scenario, reports)
    # The bound does not depend on the NRT arrivals, so they stay 0.
    slots.arrivals[:, : scenario.n_rt] = _rt_arrivals(scenario, rng, arrival_levels)
    return slots
