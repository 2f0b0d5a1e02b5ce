"""What an evaluation found."""

from dataclasses import asdict, dataclass, field
from typing import Any

from .. import migrations
from ..core.optimum import CEILINGS, objective_name
from ..support.display import Rows, Tabular, brief, measured
from ..support.units import Units, rate_text

MISSED = "missed its targets"
LEAST_SHOWN_LOSS = 5e-5  # a smaller one would be printed as 0.00
DEBTS_SCALED = (
    "Settling scaled its virtual queues to meet the targets, which tunes its multipliers for it."
)


def percent(share: float, margin: float | None) -> str:
    return f"{share:.2%}" + ("" if margin is None else f" ± {100 * margin:.2f}")


@dataclass(frozen=True)
class Losses:
    """What keeps an agent from the optimum, each as a share of it. With the score they sum to 1."""

    choices: float
    """Users, power or airtime worth less than the slot's best, at the optimum's prices."""
    empty_buffers: float
    """Airtime that found nothing to send."""
    turned_away: float
    """NRT packets that were not delivered, although the optimum has the capacity for them."""
    over_delivery: float
    """RT packets delivered beyond the targets."""
    unused_power: float
    """Power left of the budget."""
    unfairness: float = 0.0
    """With fairness, NRT rates in other proportions than the optimum's."""
    link: float = 0.0
    """On a carrier, what the agent's sub-bands could have carried and did not: the cost of late
    reports, the margin, the MCS table and HARQ."""
    missed_targets: float = 0.0
    """What an agent forfeits of the rest by missing a delivery target or the power budget."""


def loss_name(name: str) -> str:
    return name.replace("over_", "over-").replace("_", " ")


@dataclass(frozen=True, kw_only=True)
class Result(Tabular):
    """An agent's long-run figures. One that is undefined is None, never NaN.

    On an `OFDMAScenario`, NRT rates are in Mbit/s in place of packets a slot.
    """

    throughput: float
    """NRT packets delivered a slot."""
    throughput_ci95: float | None
    """The half-width of its 95% interval over seeds."""
    delivery: tuple[float, ...]
    """The share of each RT user's packets that was delivered; 1 if it had none."""
    avg_power: float | None
    """The mean power. None on a carrier, which has no power budget."""
    delay: float | None
    """The mean slots from an NRT arrival to the slot in which its last bit leaves."""
    feasible: bool
    """Whether every delivery target and the power budget were met, within tolerance."""
    score: float | None
    """The share of the optimum, from 0 to 1: 1 less the losses. An agent that missed its targets
    has one too. None if there is nothing to compare the runs with; `notes` then says why."""
    settled: bool
    """False if a virtual queue grew or was paid off while measuring, on a feasible scenario."""
    missed: tuple[str, ...]
    """Each kind of constraint that was missed, and by how much."""
    seed_throughputs: tuple[float, ...]
    """The throughput of each run. Run k has the same sample path for every agent."""

    # Stored results lack the fields below, and take these defaults.
    score_ci95: float | None = None
    """The half-width of the score's 95% interval over seeds."""
    losses: Losses | None = None
    """Where the rest of the optimum went."""
    seed_scores: tuple[float, ...] = ()
    """The score of each run."""
    burn_in: int | None = None
    """The slots that the agent played before the measured ones."""
    settling: bool = False
    """Whether the agent was still on its way to its long-run figures when it was measured."""
    notes: tuple[str, ...] = ()
    """What a reader of these figures should know."""
    latency: tuple[float | None, ...] = ()
    """Each RT user's mean slots from a packet's arrival to its delivery, both included."""
    optimum_kind: str = "exact"
    """`Optimum.kind`. Unless it is `"exact"`, the score is a share of a bound. It is `"none"`
    if the agent was measured without one."""
    inconclusive: bool = False
    """Whether the runs differ so much that every missed constraint could be chance."""
    rt_packets: tuple[int, ...] = ()
    """Each RT user's packets that were delivered or expired, in all runs."""
    rt_misses: tuple[int, ...] = ()
    """How many of those expired."""
    delivery_ci95: tuple[float, ...] = ()
    """The half-width of a 95% interval for each RT user's `delivery`."""
    latency_counts: tuple[tuple[int, ...], ...] = ()
    """For each RT user, the packets that were delivered with a latency of 1, 2, … slots."""
    nrt_throughputs: tuple[float, ...] = ()
    """Each NRT user's packets delivered a slot."""
    nrt_delays: tuple[float | None, ...] = ()
    """Each NRT user's `delay`."""
    jain_index: float | None = None
    """Jain's fairness index of the NRT users that have traffic; 1 if their rates are equal."""
    block_error_rates: tuple[float | None, ...] = ()
    """With a link, the share of each user's blocks that was lost, RT users first."""
    nrt_has_traffic: tuple[bool, ...] = ()
    """Which NRT users have traffic. Only those count in figures of fairness."""
    miss_rate_ci95: float | None = None
    """The half-width of a 95% interval over seeds for the share of all RT packets that expired."""
    rt_throughput: float = 0.0
    """RT packets delivered a slot."""
    fair_throughput: float | None = None
    """The objective, in NRT packets a slot. Without fairness it is the throughput."""
    fair_throughput_ci95: float | None = None
    """The half-width of its 95% interval over seeds."""
    fairness: float = 0.0
    """The scenario's α, which says what the objective is."""
    units: Units | None = field(default=None, compare=False)
    """The radio's units, if the scenario was made from physical values."""
    debts_scaled: bool | None = None
    """Whether settling multiplied the RT users' virtual queues, which tunes the agent's Lagrange
    multipliers for it. None in a stored result that does not say."""
    load: float | None = None
    """The share of the downlink's time or resource elements that was used."""
    rt_load: float | None = None
    """The share that the RT users took."""
    satisfied: float | None = None
    """The share of the RT users with packets whose `delivery` is at least their target, with no
    tolerance. A user that is just on target is as often below it as above, so read it with
    the next two."""
    satisfied_low: float | None = None
    """The share of those users that are on target by more than their `delivery_ci95`."""
    satisfied_high: float | None = None
    """The share that are not below their target by more than that."""
    shortfall: float | None = None
    """The worst constraint's violation: a user's target less its delivery, or the share by which
    the power budget is exceeded. It is never below 0. None in a stored result that lacks it."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(migrations.result(state))

    @property
    def status(self) -> str:
        """`"ok"`; or, if a constraint was missed, `"not settled"`, `"inconclusive"` or
        `"missed its targets"`."""
        if self.feasible:
            return "ok"
        if self.settling:
            return "not settled"
        return "inconclusive" if self.inconclusive else MISSED

    def _rows(self) -> Rows:
        rows = [("score", self._score_text())]
        if not self.feasible:
            rows.append(("verdict", self.status))
        rows.append(("points lost", self._losses_text()))
        rows += self._nrt_rows() + self._other_rows()
        notes = [*self.missed, *self.notes]
        if self.debts_scaled:
            notes.append(DEBTS_SCALED)
        rows += [("note", note) for note in notes]
        return [(name, value) for name, value in rows if value]

    def _score_text(self) -> str:
        if self.score is None:
            return "none"
        return f"{percent(self.score, self.score_ci95)} of the {CEILINGS[self.optimum_kind]}"

    def _losses_text(self) -> str:
        losses = asdict(self.losses) if self.losses else {}
        shown = {name: share for name, share in losses.items() if share >= LEAST_SHOWN_LOSS}
        return ", ".join(f"{loss_name(name)} {100 * share:.2f}" for name, share in shown.items())

    def _nrt_rows(self) -> Rows:
        def rate(mean: float, margin: float | None) -> str:
            return rate_text(measured(mean, margin), self.units, mean)

        rows = [("throughput", rate(self.throughput, self.throughput_ci95))]
        if self.fairness and self.fair_throughput is not None:
            fair = rate(self.fair_throughput, self.fair_throughput_ci95)
            rows = [("objective", objective_name(self.fairness)), ("fair throughput", fair), *rows]
        rates = tuple(
            float(f"{self.units.mbps(each) if self.units else each:.4g}")
            for each in self.nrt_throughputs
        )
        jain = "" if self.jain_index is None else f" (Jain's index {self.jain_index:.3f})"
        if len(rates) > 1:
            rows.append(
                (
                    "NRT rates",
                    brief(rates) + (f" {self.units.rate_unit}" if self.units else "") + jain,
                )
            )
        return rows

    def _satisfied_row(self) -> str:
        """An agent that passes beside NRT traffic aims at its targets, so the share is chance."""
        is_by_chance = self.feasible and any(self.nrt_has_traffic)
        if self.satisfied is None or is_by_chance:
            return ""
        return f"{satisfied_text(self)} of the RT users"

    def _other_rows(self) -> Rows:
        units, power = self.units, brief(self.avg_power)
        scale, unit = (units.ms(1), "ms") if units else (1, "slots")
        latency = tuple(each and each * scale for each in self.latency)
        has_waits = any(len(counts) > 1 for counts in self.latency_counts) and any(self.latency)
        errors = tuple(each and round(each, 4) for each in self.block_error_rates)
        energy = units and units.nj_per_bit(self.avg_power, self.throughput + self.rt_throughput)
        if units and (dbm := units.dbm(self.avg_power)) is not None:
            power += f" ({dbm:.2f} dBm)"
        return [
            ("delivery", brief(self.delivery) if self.delivery else ""),
            ("block errors", brief(errors) if any(each is not None for each in errors) else ""),
            ("satisfied", self._satisfied_row()),
            ("load", "" if self.load is None else f"{self.load:.1%} (RT users {self.rt_load:.1%})"),
            ("mean power", "" if self.avg_power is None else power),
            ("energy", f"{energy:.4g} nJ a bit" if energy else ""),
            ("NRT delay", "" if self.delay is None else f"{self.delay * scale:.1f} {unit}"),
            ("RT latency", f"{brief(latency)} {unit}" if has_waits else ""),
        ]


def satisfied_text(result: Result) -> str:
    """The share of satisfied users, with its interval if that is more than a point."""
    if result.satisfied is None:
        return "-"
    text = f"{result.satisfied:.0%}"
    if result.satisfied_low != result.satisfied_high:
        text += f" ({result.satisfied_low:.0%} to {result.satisfied_high:.0%})"
    return text
