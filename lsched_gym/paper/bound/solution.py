"""Compute a scenario's optimum: the lowest upper bound on the throughput of any policy.

`solve` picks a *relaxation* (a way to compute the Lagrangian dual bound) that is valid for the
scenario. It minimises the bound over the *prices* (the Lagrange multipliers) on one sample of
slots, and then measures the bound at those prices on independent samples. The prices are y for each
real-time (RT) user's packets, w for each non-real-time (NRT) user's, and x for power. A price array
holds them in that order, so it has n_users + 1 entries, and `by_kind` splits it into the three.

The objective is the α-fair throughput of the NRT users, where α is `scenario.fairness` and α = 0
gives the plain sum. docs/5-background/bounds.md has the formulas.

Measuring one sample gives a `Balance`: the two sides of each constraint, such as the packets that
an RT user is served and those that it is due. A balance also has a `Calibration`, which estimates
what a waiting RT packet is worth. That is needed later, to compare an agent with the bound.
"""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ...channels.laws import GaussMarkov, is_memoryless
from ...core.model import Bound, Play, mean_over_slots
from ...core.optimum import Optimum, Prices
from ...numerics import Floats
from ...support.validation import as_plain
from ..scenario.cautions import cautions, remedy
from ..scenario.fields import Scenario
from ..step.records import SLOT_POWER, by_kind, outcomes_of, slot_state_of
from .estimates import Estimate, estimate
from .fair_rates import FairRates
from .hindsight import Hindsight
from .penalised import Penalised
from .pricing import Minimum, Pricing
from .relaxation import (
    Balance,
    Calibration,
    Relaxation,
    SlotBySlot,
    attainable_share,
    shares_that_fit,
    throughput_bound,
)
from .sampling import check_custom_traffic, has_known_laws, has_seeded_phases, may_be_tied
from .stopping import Stopping

_ROUNDING = 1e-9  # the relative tolerance for floating-point error
# In a barely feasible scenario, the search uses this fraction of the attainable delivery targets.
_SHARE_OF_ATTAINABLE = 0.999
# An RT user is named as a cause of infeasibility if its price times its arrival rate is above this
# fraction of the largest such product.
_LEAST_BINDING_SHARE = 0.02
_MOST_USERS_NAMED = 10
# More power is suggested as a remedy if the power budget times its price is above this fraction of
# the sum of the RT prices.
_LEAST_POWER_SHARE = 1e-3
_DEAD_USERS = (
    "The fair throughput is 0 whatever a policy does: NRT users {} have traffic, but their "
    "channels carry nothing. Give them an nrt_arrival_rate of 0, which leaves them out of the "
    "objective."
)


@dataclass(frozen=True)
class DualBound(Bound):
    """The optimum, with the data needed to compute an agent's per-slot losses against it.

    `relaxation` belongs to this object alone, and is not modified after `solve` returns.
    """

    relaxation: Relaxation
    calibration: Calibration

    def score_margin(self, score: float) -> float:
        """Return how much the optimum's sampling error widens the 95% interval of a score.

        The score is (optimum − losses) / optimum, where the optimum has a sampling error e. If the
        losses do not depend on e, the margin is (1 − score)·e / optimum, as in the base class.
        """
        if isinstance(self.relaxation, Stopping):
            # This bound calibrates its losses on the samples that gave the optimum, so they are off
            # by e too, and e cancels in the score's numerator. The margin is then
            # score·e / optimum, which is the base class's formula evaluated at 1 − score.
            return super().score_margin(1 - score)
        return super().score_margin(score)

    def losses(self, plays: Iterable[Play]) -> dict[str, Floats]:
        return mean_over_slots(map(self._slot_losses, plays))

    def _slot_losses(self, play: Play) -> dict[str, Floats]:
        """Return the agent's two kinds of loss, each with the shape (slots, runs).

        "choices" is the loss from decisions that earn less than the best ones at the bound's
        prices. "empty_buffers" is the value of airtime given to NRT users that had no data left.
        """
        constants = self.relaxation.played_constants  # the layout of the arrays in `play`
        prices = np.concatenate(self.optimum.price_arrays())
        # The last state is the one after the final slot, so it has no outcome.
        slots = slot_state_of(constants, np.concatenate(play.states[:-1]))
        outcomes = outcomes_of(constants, np.concatenate(play.outcomes))
        # What each slot used of the priced quantities: each user's packets, then the power.
        use = np.column_stack([outcomes.received, outcomes.totals[:, SLOT_POWER]])

        choice_losses = np.zeros(len(use))
        if prices.any():  # in light traffic nothing has a price, and no choice loses
            sample = self.relaxation.played_sample(slots)  # the slots, as the bound reads them
            choice_losses = self.relaxation.choice_losses(prices, self.calibration, sample, use)

        # The NRT packets that the airtime could have carried, beyond those that were there to send.
        unfilled_packets = by_kind(use, constants.n_rt).nrt - outcomes.nrt_delivered
        buffer_losses = unfilled_packets @ by_kind(prices, constants.n_rt).nrt
        shape = play.outcomes.shape[:2]
        return {
            "choices": choice_losses.reshape(shape),
            "empty_buffers": buffer_losses.reshape(shape),
        }


def solve(scenario: Scenario) -> DualBound:
    """Find the lowest bound on a scenario's throughput, or show that the scenario is infeasible."""
    check_custom_traffic(scenario)
    relaxation = _relaxation_for(scenario)
    best, balances = _least_bound(relaxation)
    best = replace(best, kind=relaxation.kind, notes=_notes(relaxation), fairness=scenario.fairness)
    for caution in cautions(scenario):
        warnings.warn(caution, stacklevel=1)
    return DualBound(best, relaxation, _mean_calibration(balances))


def _relaxation_for(scenario: Scenario) -> Relaxation:
    """Return the tightest relaxation that is valid for the scenario.

    - `SlotBySlot` solves each slot on its own, which requires deadlines of one slot.
    - `Stopping` treats the time to send each packet as an optimal stopping problem.
    - `Hindsight` lets each packet know its future gains. It is valid for any channel, but loose.
    - `Penalised` also reveals the future gains, but charges a penalty for using them.

    Periodic traffic has *seeded phases* if each episode's seed draws the users' arrival offsets.
    """
    has_custom_link = "link" in scenario.custom_parts()
    if scenario.longest_deadline() == 1:
        has_ideal_link = scenario.link_tables() is None
        # On a custom link, the bound assumes that the scheduler knows the highest rate that each
        # user can decode. Such a scheduler never loses a block.
        loses_no_blocks = has_ideal_link or has_custom_link
        if loses_no_blocks and not has_seeded_phases(scenario):
            return SlotBySlot(scenario)
        # If arrivals may be correlated ("tied") with the gains, both are sampled along episodes.
        if may_be_tied(scenario):
            return Hindsight(scenario)
        # `Stopping` handles lost transmissions. It also needs only the arrival rates, so it is
        # valid for any phases of periodic traffic.
        return Stopping(scenario)

    channel = scenario.part("channel")
    if has_custom_link:
        return Hindsight(scenario)
    if is_memoryless(channel):
        return Stopping(scenario)
    if type(channel) is GaussMarkov:
        return Penalised(scenario)
    return Hindsight(scenario)


def _notes(relaxation: Relaxation) -> tuple[str, ...]:
    """Return notes on the bound's assumptions, and on extra knowledge it gives the scheduler."""
    scenario = relaxation.scenario
    notes = []
    if isinstance(relaxation, Hindsight) and scenario.longest_deadline() > 1:
        notes.append("It lets each packet know its future channel.")
    if "link" in scenario.custom_parts():
        notes.append("It lets the scheduler know what your link can decode.")
    elif relaxation.is_loose:  # on a built-in link, this means that the reports are late
        notes.append("It lets the scheduler have fresh reports in place of late ones.")
    if has_seeded_phases(scenario):
        phases = "any phases" if has_known_laws(scenario) else "the mean over the phases"
        notes.append(f"It holds for {phases} of the periodic traffic, which each seed draws anew.")
    # "Tied" arrivals may be correlated with the gains, so both are sampled at the same slot numbers
    # ("on one clock"). An exact bound, which some policy reaches, needs no such caveat.
    if relaxation.is_tied and relaxation.kind != "exact":
        notes.append("Arrivals and gains may be tied here, so it samples both on one clock.")
    return tuple(notes)


def _mean_calibration(balances: list[Balance]) -> Calibration:
    """Average the samples' calibrations, field by field.

    The field `shares` is a table of what a waiting RT packet is worth, as a fraction of its user's
    price y. The field `remainders` corrects that table: for each RT user, it is a new packet's
    measured worth minus its worth according to the table.
    """
    if not balances:
        return Calibration()
    shares = [balance.calibration.shares for balance in balances]
    remainders = [balance.calibration.remainders for balance in balances]
    return Calibration(np.array(shares).mean(axis=0), np.array(remainders).mean(axis=0))


def _least_bound(relaxation: Relaxation) -> tuple[Optimum, list[Balance]]:
    """Return the optimum, and the balances that were measured at its prices."""
    scenario = relaxation.scenario
    pricing = Pricing(relaxation)
    has_nrt_traffic = scenario.nrt_loads().any()

    # With α ≥ 1, a single NRT user whose rate is 0 makes the fair throughput 0.
    dead_users = pricing.dead_users() if scenario.fairness else []
    if dead_users and scenario.fairness >= 1:
        return Optimum(feasible=False, reason=_DEAD_USERS.format(dead_users)), []
    if dead_users:
        warnings.warn(f"The channels of NRT users {dead_users} carry nothing.", stacklevel=1)

    minimum: Minimum | None = None  # the prices that minimise the bound, once they are found
    if has_nrt_traffic:
        minimum = pricing.for_throughput()  # finds none if the RT targets seem infeasible
    if minimum is None and _has_targets(scenario):
        # Find the prices at which the RT users' demand is largest relative to the supply.
        hardest_prices, search_balance = pricing.for_targets()
        share = _share_of_all_targets(relaxation, hardest_prices)  # measured on new samples
        if _is_surely_below_one(share):
            return _infeasible(scenario, share.mean, hardest_prices, pricing.weakest_user()), []
        # The scenario is barely feasible. Any prices give a valid bound, and the prices for
        # slightly lower targets give a tight one. So search again, with targets that can be met
        # on the search's own sample.
        if has_nrt_traffic:
            attainable = min(attainable_share(hardest_prices, search_balance), 1)
            minimum = pricing.for_throughput(_SHARE_OF_ATTAINABLE * attainable)

    # A single RT user's channel may be too poor for its target, even without competition.
    weakest = pricing.weakest_user()
    if weakest is not None:
        share = _share_of_one_target(relaxation, weakest)
        if _is_surely_below_one(share):
            prices = np.zeros(scenario.n_users + 1)
            prices[weakest] = 1.0
            return _infeasible(scenario, share.mean, prices, weakest), []

    if minimum is None:  # without prices, the only bound is the traffic that arrives
        return _all_that_arrives(scenario), []
    return _measured_bound(relaxation, minimum)


def _has_targets(scenario: Scenario) -> bool:
    """Return whether any RT user has both traffic and a delivery target above 0."""
    required_rate = scenario.per_user("delivery_target") @ scenario.per_user("rt_arrival_rate")
    return bool(required_rate > 0)


def _share_of_all_targets(relaxation: Relaxation, prices: Floats) -> Estimate:
    """Estimate an upper bound on the fraction of their targets that all RT users get at once."""

    def share_on_sample(n_slots: int, seed: int) -> float:
        return attainable_share(prices, relaxation.measure(prices, n_slots, seed))

    return estimate(relaxation, share_on_sample)


def _share_of_one_target(relaxation: Relaxation, user: int) -> Estimate:
    """Estimate the fraction of its target that one RT user can get with every slot to itself."""

    def share_on_sample(n_slots: int, seed: int) -> float:
        shares = shares_that_fit(relaxation, relaxation.draw(n_slots, seed))
        return float(shares[user])

    return estimate(relaxation, share_on_sample)


def _is_surely_below_one(share: Estimate) -> bool:
    """Return whether the estimate is below 1 by twice its 95% margin, so not by chance."""
    return share.mean + 2 * share.margin < 1 - _ROUNDING


def _measured_bound(relaxation: Relaxation, minimum: Minimum) -> tuple[Optimum, list[Balance]]:
    """Measure the bound at the search's prices on new samples, and cap it at the offered load."""
    scenario = relaxation.scenario
    balances = list(minimum.balances)

    def bound_on_sample(n_slots: int, seed: int) -> float:
        balance = relaxation.measure(minimum.prices, n_slots, seed)
        balances.append(balance)
        value, _ = throughput_bound(minimum.prices, balance, minimum.weights)
        return value

    bound, margin = estimate(relaxation, bound_on_sample)
    offered_throughput = FairRates(scenario).throughput(scenario.nrt_loads())
    if bound < offered_throughput * (1 - _ROUNDING):
        return _feasible(scenario, max(bound, 0.0), margin, minimum), balances
    return _all_that_arrives(scenario), balances


def _all_that_arrives(scenario: Scenario) -> Optimum:
    """Return the optimum in light traffic: every NRT packet is delivered, and every price is 0."""
    loads = scenario.nrt_loads()
    fair_throughput, weights = FairRates(scenario).throughput_and_weights(loads)
    throughput = fair_throughput if scenario.fairness else math.fsum(loads)
    prices = np.zeros(scenario.n_users + 1)
    return _feasible(
        scenario, throughput, margin=0.0, minimum=Minimum(prices, weights, rates=loads)
    )


def _feasible(scenario: Scenario, throughput: float, margin: float, minimum: Minimum) -> Optimum:
    rt_prices, nrt_prices, power_price = by_kind(minimum.prices, scenario.n_rt)
    return Optimum(
        feasible=True,
        throughput=throughput,
        throughput_ci95=margin,
        prices=Prices(as_plain(rt_prices), as_plain(nrt_prices), power_price.item()),
        nrt_throughputs=tuple(_nrt_throughputs(scenario, throughput, minimum).tolist()),
        nrt_weights=tuple(minimum.weights.tolist()),
    )


def _nrt_throughputs(scenario: Scenario, throughput: float, minimum: Minimum) -> Floats:
    """Return each NRT user's rate at the optimum.

    The search gives only approximate rates, so they are rescaled to make their weighted sum equal
    the measured `throughput`.
    """
    loads = scenario.nrt_loads()
    weights = minimum.weights  # each NRT user's weight in the objective
    nrt_prices = by_kind(minimum.prices, scenario.n_rt).nrt
    # A user whose price is below its weight gets its whole load (complementary slackness), and the
    # others share the remaining throughput. The factors 0.999 and 0.9 allow for the search's error.
    is_price_below_weight = nrt_prices < 0.999 * weights
    is_rate_near_load = minimum.rates > 0.9 * loads
    gets_all = is_price_below_weight & is_rate_near_load
    measured_remainder = throughput - weights @ np.where(gets_all, loads, 0)
    searched_remainder = weights @ np.where(gets_all, 0, minimum.rates)
    correction = measured_remainder / searched_remainder if searched_remainder > 0 else 1
    return np.where(gets_all, loads, minimum.rates * correction).clip(0, loads)


def _infeasible(scenario: Scenario, share: float, prices: Floats, weakest: int | None) -> Optimum:
    """Return the result for a scenario in which only `share` of the targets can be met.

    Its message gives the cause and a remedy. `weakest` is an RT user that would miss its target
    even with every slot to itself, or None if there is no such user.
    """
    percentage = math.floor(1000 * share) / 10  # rounded down to one decimal
    sentences = [
        "The scenario is infeasible: no policy gives every RT user more than "
        f"{percentage:g}% of its delivery target."
    ]

    rt_prices, _, power_price = by_kind(prices, scenario.n_rt)
    burdens = rt_prices * scenario.per_user("rt_arrival_rate")
    binding_users = np.flatnonzero(burdens > _LEAST_BINDING_SHARE * burdens.max()).tolist()
    if len(binding_users) < scenario.n_rt and len(binding_users) <= _MOST_USERS_NAMED:
        sentences.append(f"The limit is set by RT users {binding_users}.")

    power_budget_worth = power_price.item() * scenario.avg_power
    power_helps = power_budget_worth > _LEAST_POWER_SHARE * rt_prices.sum()
    sentences.append(remedy(scenario, weakest, power_helps))
    return Optimum(feasible=False, reason=" ".join(sentences))
