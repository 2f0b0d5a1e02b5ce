"""Tests that prove that no policy can meet the delivery targets of an OFDMA scenario.

Each real-time (RT) user must receive a given share of its packets before their deadlines: its
delivery target. Non-real-time (NRT) users only want throughput, so they are ignored here. Two tests
run on random sample paths of the channel and the traffic. The first checks whether the RT users
together need more capacity than there is. The second checks whether too many of one user's packets
would be late even if that user had the whole band. A scenario that passes both tests may still be
infeasible.

A `Sampler` draws the paths, in batches called rounds. A `Pricing` fits the Lagrange multipliers
("prices") of the targets. `estimate` and `mean_of` return a sample `mean` with its `margin`, the
half-width of its 95% confidence interval.
"""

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

# The mean number of test packets that are drawn for each RT user on each sample path.
_TEST_PACKETS = 200
# The message lists the users that cause the infeasibility only if there are at most this many.
_MAX_NAMED_USERS = 10
# A user counts as such a cause (its target is "binding") if its Lagrange multiplier × its required
# packets exceeds this share of the largest such product.
_BINDING_SHARE = 0.02


def why_infeasible(sampler: Sampler, pricing: Pricing) -> str | None:
    """Return a message that says why the targets cannot be met, or None if that is not proved."""
    # `pricing.due` holds the number of packets per slot that each RT user must receive.
    if not pricing.due.any():
        return None
    return _why_overloaded(sampler, pricing) or _why_packets_do_not_fit(sampler, pricing)


def _why_overloaded(sampler: Sampler, pricing: Pricing) -> str | None:
    """Return a message if the RT users together need more capacity than there is, else None.

    Each RT user has a Lagrange multiplier y for its target. The "surplus" is an upper bound on
    Σ y·(packets served − packets required) per slot, under any policy. Meeting all targets makes
    that sum at least 0, so a negative surplus proves that no policy meets them.
    """
    prices = pricing.for_targets()  # fitted to the RT targets alone
    surplus = estimate(
        sampler,
        evaluate_path=partial(pricing.surplus, prices),
        precision=0.5,  # a margin of half the mean's size is enough, as mainly the sign matters
        # Also stop once mean − margin ≥ 0, as the interval then holds no negative surplus.
        may_stop_early=lambda so_far: so_far.mean >= so_far.margin,
    )
    if not surplus.is_surely_negative():
        return None
    multipliers = prices.misses  # y, each RT user's price of a missed packet
    weighted_due = multipliers * pricing.due  # y × packets required
    binding = np.flatnonzero(weighted_due > _BINDING_SHARE * weighted_due.max()).tolist()
    # If every user is served a share s of its required packets, the sum that the surplus bounds is
    # (s − 1) · Σ weighted_due. Solve for the largest s.
    reachable_share = 1 + surplus.mean / weighted_due.sum()
    return _reason(sampler.scenario, share=reachable_share, binding=binding)


def _why_packets_do_not_fit(sampler: Sampler, pricing: Pricing) -> str | None:
    """Return a message if one user misses its target even with the whole band, else None."""
    # Run `_fitting_packets` on each path of the first round. The result is (paths, 2, RT users).
    counts = values_of_round(sampler, number=0, evaluate_path=partial(_fitting_packets, sampler))
    for user in np.flatnonzero(pricing.due):
        n_fitting, n_tested = counts[:, :, user].T
        n_required = pricing.targets[user] * n_tested
        if mean_of(n_fitting - n_required).is_surely_negative():
            reachable_share = n_fitting.sum() / n_required.sum()
            return _reason(sampler.scenario, share=reachable_share, binding=[int(user)])
    return None


def _fitting_packets(sampler: Sampler, this_round: Round, path_index: int) -> Floats:
    """Count the test packets that the whole band could deliver in time on one sample path.

    The path may contain few or no packets of a user with sparse traffic, so test packets are drawn
    separately and placed at random slots.

    The result has shape (2, RT users): the packets that fit, and the packets that were tested.
    """
    scenario = sampler.scenario
    rt_users = np.flatnonzero(scenario.is_rt()).tolist()
    packets_per_slot, _ = scenario.traffic_rates()
    # A path can also search for its packets' prices, starting from `first_prices`. That search is
    # not run here, so any values will do.
    unused_prices = np.ones(len(rt_users))
    path = sampler.path(this_round, path_index, first_prices=unused_prices)
    # A child generator, so that the test packets are independent of the path's own draws.
    rng = this_round.rng(path_index).spawn(1)[0]
    counts = np.zeros((2, len(rt_users)))
    for rt_index, user in enumerate(rt_users):
        if not packets_per_slot[user]:
            continue
        # Draw the user's traffic for long enough to expect _TEST_PACKETS, and keep only the sizes.
        seconds = _TEST_PACKETS / packets_per_slot[user] * scenario.slot_seconds
        _, packet_bytes, _ = draw_packets(sampler.sources.traffic[user], rng, seconds, state=None)
        n_tested = len(packet_bytes)
        # `path.inner` is the slice of slots that are not near either end of the path.
        starts = rng.integers(path.inner.start, path.inner.stop, n_tested)
        # A packet arrives during the slot before its start, so it is already 0 to 1 slot old.
        ages = rng.random(n_tested)
        slots_to_deadline = slots_to_live(scenario.deadline_slots()[user], ages)
        ends = starts + slots_to_deadline.astype(np.int64)
        # The bits that the whole band could carry to this user between each start and end.
        capacity_bits = path.room(starts, ends, rt_index)
        n_fitting = (capacity_bits >= whole_bits(packet_bytes)).sum()
        counts[:, rt_index] = n_fitting, n_tested
    return counts


def _reason(scenario: OFDMAScenario, share: float, binding: list[int]) -> str:
    """Write the message for an infeasible scenario.

    `share` is the largest fraction of their targets that all RT users can reach at once. `binding`
    lists the RT users that set this limit.
    """
    percent = math.floor(1000 * max(share, 0)) / 10  # rounded down to one decimal
    sentences = [
        f"The scenario is infeasible: no policy gives every RT user more than {percent:g}% of its "
        "delivery target."
    ]
    is_rt = scenario.is_rt()
    if len(binding) < is_rt.sum() and len(binding) <= _MAX_NAMED_USERS:
        sentences.append(f"The limit is set by RT users {binding}.")
    _, mbps_by_user = scenario.traffic_rates()
    rt_mbps_per_cell = mbps_by_user[is_rt].sum() / scenario.n_cells
    if rt_mbps_per_cell > scenario.peak_mbps():
        sentences.append(
            f"A cell's RT users offer {rt_mbps_per_cell:.4g} Mbit/s, and the carrier peaks at "
            f"{scenario.peak_mbps():.4g}."
        )
    # With a drop (a random placement of the users), the SNRs follow from the transmit power.
    snr_field = "power_dbm" if scenario.has_drops() else "mean_snr_db"
    sentences.append(
        "Lower delivery_target, n_rt or the rate of rt_traffic, or raise n_prbs, deadline_ms or "
        f"{snr_field}."
    )
    return " ".join(sentences)
