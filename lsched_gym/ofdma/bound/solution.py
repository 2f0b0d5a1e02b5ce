"""A carrier's bound: prices from some sample paths, and their value on fresh ones."""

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

_PRECISION = 0.003  # the half-width that is aimed at, as a share of the figure
_FEW_SUBBANDS = 4  # a packet that needs fewer gains much from foresight
_DEAD = 1e-4  # of the best NRT user's rate


def solve(scenario: OFDMAScenario) -> PathBound:
    """The bound of a scenario (docs/ofdma-score.md, "The bound"), or why it is infeasible."""
    sampler = Sampler(scenario)
    for caution in cautions(scenario):
        warnings.warn(caution, stacklevel=6)
    best, prices = _least_bound(sampler)
    notes = _why_loose(scenario)
    kind: optimum.Kind = "loose" if notes else "bound"
    best = replace(best, kind=kind, notes=notes, fairness=scenario.fairness)
    return PathBound(best, scenario, prices)


def _least_bound(sampler: Sampler) -> tuple[Optimum, Prices]:
    """The lower of two bounds: that of the fitted prices, and that of carrying all traffic."""
    scenario = sampler.scenario
    pricing = Pricing(sampler)
    loads = pricing.loads
    prices = pricing.if_all_is_carried()
    reason = why_infeasible(sampler, pricing)
    if reason:
        return Optimum(feasible=False, reason=reason), prices

    of_all_traffic, _ = fair_throughput_of(scenario.fairness, loads, loads)
    bound = Estimate(float(of_all_traffic), 0.0)
    fitted = pricing.for_throughput() if loads.any() else prices
    reason = _why_next_to_nothing(scenario, loads, fitted.rates)
    if reason:
        return Optimum(feasible=False, reason=reason), prices
    if fitted.nrt.any():
        of_fitted = _value_of(fitted, sampler, pricing)
        if of_fitted.mean < bound.mean:
            bound = Estimate(max(of_fitted.mean, 0.0), of_fitted.margin)
            prices = fitted

    unit = scenario.bits_for_mbps
    best = Optimum(
        feasible=True,
        throughput=bound.mean / unit,
        throughput_ci95=bound.margin / unit,
        prices=optimum.Prices(tuple((prices.misses / unit).tolist()), tuple(prices.nrt.tolist())),
        nrt_throughputs=tuple((_rates_worth(bound.mean, prices, loads) / unit).tolist()),
        nrt_weights=tuple(prices.weights.tolist()),
    )
    return best, prices


def _value_of(prices: Prices, sampler: Sampler, pricing: Pricing) -> Estimate:
    """The bound at these prices: the surplus, and Σ (v − w)·load for the loads that are met."""
    of_carried_traffic = float(pricing.loads @ (prices.weights - prices.nrt))

    def of_path(of_round: Round, number: int) -> float:
        return of_carried_traffic + pricing.surplus(prices, of_round, number)

    return estimate(sampler, of_path, _PRECISION, Estimate.is_surely_negative)


def _rates_worth(value: float, prices: Prices, loads: Floats) -> Floats:
    """The fitted NRT rates, scaled so that they are worth what the fresh paths gave."""
    gets_all = prices.nrt < prices.weights
    of_the_others = prices.weights @ (prices.rates * ~gets_all)
    scale = 1.0
    if of_the_others > 0:
        scale = float((value - prices.weights @ (loads * gets_all)) / of_the_others)
    return np.where(gets_all, loads, scale * prices.rates).clip(0, loads)


def _why_next_to_nothing(scenario: OFDMAScenario, loads: Floats, rates: Floats) -> str | None:
    """The reason, if an NRT user gets so little that the fair throughput is about 0."""
    if scenario.fairness < 1:
        return None
    is_dead = rates < _DEAD * np.minimum(loads, rates.max(initial=0))
    if not is_dead.any():
        return None
    return (
        "The fair throughput is next to 0 whatever a policy does: NRT users "
        f"{np.flatnonzero(is_dead).tolist()} get almost nothing. Raise their SNR, or lower "
        "fairness or the RT load."
    )


def _why_loose(scenario: OFDMAScenario) -> tuple[str, ...]:
    """A note for each thing that the bound allows and no scheduler can do."""
    notes = []
    if scenario.report_delay or scenario.report_period > 1:
        notes.append("It lets the scheduler have fresh reports in place of late ones.")
    if scenario.mcs is not None:
        notes.append("It allows any rate up to the highest of the MCS table.")
    if scenario.feedback_slots()[scenario.downlink_shares() > 0].max() > HARQ_PROCESSES:
        notes.append(f"It lets a user have more than {HARQ_PROCESSES} HARQ processes.")
    bits = scenario.packet_bits()[scenario.is_rt()]
    few_bits = _FEW_SUBBANDS * scenario.subband_elements * scenario.highest_efficiency()
    if ((bits > 0) & (bits < few_bits)).any():
        notes.append("It lets each packet know its future channel, which helps small ones most.")
    return tuple(notes)
