"""Proving that no policy meets a carrier's delivery targets."""

import math
from functools import partial

import numpy as np

from ...numerics import Floats
from ..scenario.fields import OFDMAScenario
from ..scenario.sample_paths import whole_bits
from ..scenario.traffic_kinds import draw_packets
from ..step.buffers import slots_to_live
from .estimates import estimate, mean_of, values_of_round
from .pricing import Pricing
from .sampling import Round, Sampler

_TRIED_PACKETS = 200  # of each RT user, on each path
_NAMED_USERS = 10
_BINDING = 0.02  # of the dearest user's price for its targets


def why_infeasible(sampler: Sampler, pricing: Pricing) -> str | None:
    """The reason why the targets cannot be met, or None if that cannot be proved."""
    if not pricing.due.any():
        return None
    return _why_overloaded(sampler, pricing) or _why_packets_do_not_fit(sampler, pricing)


def _why_overloaded(sampler: Sampler, pricing: Pricing) -> str | None:
    """The reason, if the surplus is below 0 beyond noise even with no NRT traffic."""
    prices = pricing.for_targets()
    surplus = estimate(
        sampler,
        partial(pricing.surplus, prices),
        precision=0.5,
        may_stop_early=lambda so_far: so_far.mean >= so_far.margin,
    )
    if not surplus.is_surely_negative():
        return None
    owed = prices.misses * pricing.due
    binding = np.flatnonzero(owed > _BINDING * owed.max()).tolist()
    return _reason(sampler.scenario, 1 + surplus.mean / owed.sum(), binding)


def _why_packets_do_not_fit(sampler: Sampler, pricing: Pricing) -> str | None:
    """A path has few of a user's rare packets, or none, so these are drawn apart from it."""
    counts = values_of_round(sampler, 0, partial(_fitting_packets, sampler))
    for user in np.flatnonzero(pricing.due):
        fitting, tried = counts[:, :, user].T
        due = pricing.targets[user] * tried
        if mean_of(fitting - due).is_surely_negative():
            return _reason(sampler.scenario, fitting.sum() / due.sum(), [int(user)])
    return None


def _fitting_packets(sampler: Sampler, of_round: Round, number: int) -> Floats:
    """(2, RT users) the packets that the whole band could carry in time, and all that are tried."""
    scenario = sampler.scenario
    rt_users = np.flatnonzero(scenario.is_rt()).tolist()
    packets_a_slot = scenario.traffic_rates()[0]
    path = sampler.path(of_round, number, np.ones(len(rt_users)))
    rng = of_round.rng(number).spawn(1)[0]
    counts = np.zeros((2, len(rt_users)))
    for rt, user in enumerate(rt_users):
        if not packets_a_slot[user]:
            continue
        seconds = _TRIED_PACKETS / packets_a_slot[user] * scenario.slot_seconds
        _, sizes, _ = draw_packets(sampler.sources.traffic[user], rng, seconds, None)
        starts = rng.integers(path.inner.start, path.inner.stop, len(sizes))
        lives = slots_to_live(scenario.deadline_slots()[user], rng.random(len(sizes)))
        room = path.room(starts, starts + lives.astype(np.int64), rt)
        counts[:, rt] = (room >= whole_bits(sizes)).sum(), len(sizes)
    return counts


def _reason(scenario: OFDMAScenario, share: float, binding: list[int]) -> str:
    """`share` is the most of its target that every RT user can get. `binding` are those at it."""
    percent = math.floor(1000 * max(share, 0)) / 10
    sentences = [
        f"The scenario is infeasible: no policy gives every RT user more than {percent:g}% of its "
        "delivery target."
    ]
    is_rt = scenario.is_rt()
    if len(binding) < is_rt.sum() and len(binding) <= _NAMED_USERS:
        sentences.append(f"The limit is set by RT users {binding}.")
    mbps = scenario.traffic_rates()[1][is_rt].sum() / scenario.n_cells
    if mbps > scenario.peak_mbps():
        sentences.append(
            f"A cell's RT users offer {mbps:.4g} Mbit/s, and the carrier peaks at "
            f"{scenario.peak_mbps():.4g}."
        )
    gain = "power_dbm" if scenario.has_drops() else "mean_snr_db"
    sentences.append(
        "Lower delivery_target, n_rt or the rate of rt_traffic, or raise n_prbs, deadline_ms or "
        f"{gain}."
    )
    return " ".join(sentences)
