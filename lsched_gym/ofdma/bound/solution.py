"""Computes the upper bound on the fair throughput of an OFDMA scenario.

Real-time (RT) users must meet delivery targets, and the objective is the α-fair throughput of the
non-real-time (NRT) users. The bound is a Lagrangian dual value. Its multipliers ("prices") are
fitted on some sample paths, and then evaluated on independent ones. An NRT user's "load" is the
traffic that it offers, in bits per slot. `Prices` has these fields, among others:

- `misses` (y): each RT user's price of a missed packet.
- `nrt` (w): each NRT user's price of a bit.
- `rates`: the NRT users' rates at these prices, in bits per slot.
- `weights` (v): the gradient of the objective at those rates.
"""

import warnings
from dataclasses import replace

import numpy as np

from ...core import optimum
from ...core.optimum import Optimum
from ...numerics import Floats
from ...numerics.fairness import fair_throughput_of
from ..scenario.cautions import cautions
from ..scenario.fields import OFDMAScenario
from ..step.records import HARQ_PROCESSES
from .estimates import Estimate, estimate
from .feasibility import why_infeasible
from .losses import PathBound
from .pricing import Prices, Pricing
from .sampling import Round, Sampler

# The target half-width of the bound's 95% confidence interval, relative to the bound.
_PRECISION = 0.003
# The bound knows the future channel. That makes it loose for packets that fit in fewer sub-bands
# than this.
_FEW_SUBBANDS = 4
# An NRT user is starved if its rate is below this fraction of both its load and the highest NRT
# rate.
_STARVED_SHARE = 1e-4


def solve(scenario: OFDMAScenario) -> PathBound:
    """Return the bound, or why the scenario is infeasible, together with the scenario and prices.

    The method is described in docs/5-background/bounds.md, "The carrier".
    """
    sampler = Sampler(scenario)
    for caution in cautions(scenario):
        warnings.warn(caution, stacklevel=1)
    bound, prices = _least_bound(sampler)
    notes = _why_loose(scenario)
    kind: optimum.Kind = "loose" if notes else "bound"
    bound = replace(bound, kind=kind, notes=notes, fairness=scenario.fairness)
    return PathBound(bound, scenario, prices)


def _least_bound(sampler: Sampler) -> tuple[Optimum, Prices]:
    """The lower of two bounds: that of the fitted prices, and that of carrying all traffic."""
    scenario = sampler.scenario
    pricing = Pricing(sampler)
    loads = pricing.loads
    zero_prices = pricing.if_all_is_carried()  # y = w = 0, and each rate is the user's load
    reason = why_infeasible(sampler, pricing)
    if reason:
        return Optimum(feasible=False, reason=reason), zero_prices

    all_traffic_throughput, _gradient = fair_throughput_of(scenario.fairness, loads, rates=loads)
    all_traffic_bound = Estimate(mean=float(all_traffic_throughput), margin=0.0)  # it is exact
    fitted_prices = pricing.for_throughput() if loads.any() else zero_prices
    reason = _why_starved(scenario, loads, fitted_prices.rates)
    if reason:
        return Optimum(feasible=False, reason=reason), zero_prices

    bound, prices = all_traffic_bound, zero_prices
    if fitted_prices.nrt.any():  # if every w is 0, keep the bound of carrying all traffic
        fitted_bound = _value_of(fitted_prices, sampler, pricing)
        if fitted_bound.mean < all_traffic_bound.mean:
            bound = Estimate(mean=max(fitted_bound.mean, 0.0), margin=fitted_bound.margin)
            prices = fitted_prices
    return _as_optimum(scenario, bound, prices, loads), prices


def _as_optimum(scenario: OFDMAScenario, bound: Estimate, prices: Prices, loads: Floats) -> Optimum:
    """Write a bound and its prices as the public result, in Mbit/s instead of bits per slot."""
    unit = scenario.slot_bits_per_mbps
    rt_prices = prices.misses / unit
    # w and v are throughput per throughput, so the change of unit does not affect them.
    public_prices = optimum.Prices(rt=tuple(rt_prices.tolist()), nrt=tuple(prices.nrt.tolist()))
    nrt_throughputs = _rates_scaled_to(bound.mean, prices, loads) / unit
    return Optimum(
        feasible=True,
        throughput=bound.mean / unit,
        throughput_ci95=bound.margin / unit,
        prices=public_prices,
        nrt_throughputs=tuple(nrt_throughputs.tolist()),
        nrt_weights=tuple(prices.weights.tolist()),
    )


def _value_of(prices: Prices, sampler: Sampler, pricing: Pricing) -> Estimate:
    """Estimate the bound at these prices on independent paths.

    For any policy that meets the RT targets, with sums over the NRT users,

        objective ≤ Σ v·rate = Σ w·rate + Σ (v − w)·rate ≤ surplus + Σ (v − w)·load.

    The first step holds because the objective is concave, so it lies below its tangent plane. That
    plane passes through the origin, because scaling all rates scales the objective equally.

    The "surplus" is the upper bound on Σ w·rate that the paths give. The last step also uses
    w ≤ v and rate ≤ load.
    """
    load_term = float(pricing.loads @ (prices.weights - prices.nrt))

    def value_on_path(path_batch: Round, path_index: int) -> float:
        return load_term + pricing.surplus(prices, path_batch, path_index)

    # A negative bound is reported as 0, so its exact value is not needed.
    return estimate(
        sampler, value_on_path, precision=_PRECISION, may_stop_early=Estimate.is_surely_negative
    )


def _rates_scaled_to(value: float, prices: Prices, loads: Floats) -> Floats:
    """Scale the fitted NRT rates so that their weighted sum Σ v·rate equals the bound `value`.

    The fit sets w = v for every user that has traffic left over. A user with w < v therefore has
    its whole load carried, and keeps that load as its rate.
    """
    gets_whole_load = prices.nrt < prices.weights
    fixed_rates = np.where(gets_whole_load, loads, 0.0)
    scalable_rates = np.where(gets_whole_load, 0.0, prices.rates)
    fixed_value = prices.weights @ fixed_rates
    scalable_value = prices.weights @ scalable_rates
    # Solve fixed_value + scale × scalable_value = value.
    scale = float((value - fixed_value) / scalable_value) if scalable_value > 0 else 1.0
    return np.where(gets_whole_load, loads, scale * prices.rates).clip(0, loads)


def _why_starved(scenario: OFDMAScenario, loads: Floats, rates: Floats) -> str | None:
    """Return a message if a starved NRT user makes the fair throughput about 0, else None."""
    # For α < 1, one rate of 0 does not make the fair throughput 0.
    if scenario.fairness < 1:
        return None
    is_starved = rates < _STARVED_SHARE * np.minimum(loads, rates.max(initial=0))
    if not is_starved.any():
        return None
    return (
        "The fair throughput is next to 0 whatever a policy does: NRT users "
        f"{np.flatnonzero(is_starved).tolist()} get almost nothing. Raise their SNR, or lower "
        "fairness or the RT load."
    )


def _why_loose(scenario: OFDMAScenario) -> tuple[str, ...]:
    """Return a note for each constraint on real schedulers that the bound ignores."""
    notes = []
    if scenario.report_delay or scenario.report_period > 1:
        notes.append("It lets the scheduler have fresh reports in place of late ones.")
    if not scenario.foresees_interference:
        notes.append("It lets the cells coordinate, and foresee one another's interference.")
    if scenario.mcs is not None:
        notes.append("It allows any rate up to the highest of the MCS table.")
    is_downlink_slot = scenario.downlink_shares() > 0
    longest_ack_delay = scenario.feedback_slots()[is_downlink_slot].max()
    # A block holds a HARQ process until its ACK, and a user can be sent one block in every slot.
    if longest_ack_delay > HARQ_PROCESSES:
        notes.append(f"It lets a user have more than {HARQ_PROCESSES} HARQ processes.")
    rt_packet_bits = scenario.packet_bits()[scenario.is_rt()]
    bits_in_few_subbands = _FEW_SUBBANDS * scenario.subband_elements * scenario.highest_efficiency()
    has_small_packets = (rt_packet_bits > 0) & (rt_packet_bits < bits_in_few_subbands)
    if has_small_packets.any():
        notes.append("It lets each packet know its future channel, which helps small ones most.")
    return tuple(notes)
