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
    """Write a share and the half-width of its interval, as in "99.52% ± 0.03"."""
    if margin is None:
        return f"{share:.2%}"
    return f"{share:.2%} ± {100 * margin:.2f}"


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
    """Write the name of a field of `Losses` as a table shows it."""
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
        """The rows that `print` shows. One whose text is empty is left out."""
        rows = [("score", self._score_text())]
        if not self.feasible:
            rows.append(("verdict", self.status))
        rows.append(("points lost", self._losses_text()))
        rows += self._nrt_rows()
        rows += [
            ("delivery", brief(self.delivery) if self.delivery else ""),
            ("block errors", self._block_errors_text()),
            ("satisfied", self._satisfied_text()),
            ("load", self._load_text()),
            ("mean power", self._power_text()),
            ("energy", self._energy_text()),
        ]
        rows += self._delay_rows()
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
        """The rows of the objective, the throughput and each NRT user's rate."""
        rows = []
        if self.fairness and self.fair_throughput is not None:
            fair_throughput = self._rate_text(self.fair_throughput, self.fair_throughput_ci95)
            rows.append(("objective", objective_name(self.fairness)))
            rows.append(("fair throughput", fair_throughput))
        rows.append(("throughput", self._rate_text(self.throughput, self.throughput_ci95)))
        if len(self.nrt_throughputs) > 1:
            rows.append(("NRT rates", self._user_rates_text()))
        return rows

    def _rate_text(self, mean: float, margin: float | None) -> str:
        return rate_text(measured(mean, margin), self.units, mean)

    def _user_rates_text(self) -> str:
        rates = self.nrt_throughputs
        if self.units:
            rates = tuple(self.units.mbps(rate) for rate in rates)
        rounded_rates = tuple(float(f"{rate:.4g}") for rate in rates)
        text = brief(rounded_rates)
        if self.units:
            text += f" {self.units.rate_unit}"
        if self.jain_index is not None:
            text += f" (Jain's index {self.jain_index:.3f})"
        return text

    def _block_errors_text(self) -> str:
        if all(rate is None for rate in self.block_error_rates):
            return ""
        rates = tuple(None if rate is None else round(rate, 4) for rate in self.block_error_rates)
        return brief(rates)

    def _satisfied_text(self) -> str:
        # An agent that passes beside NRT traffic aims at its targets, so the share is chance.
        is_by_chance = self.feasible and any(self.nrt_has_traffic)
        if self.satisfied is None or is_by_chance:
            return ""
        return f"{satisfied_text(self)} of the RT users"

    def _load_text(self) -> str:
        if self.load is None:
            return ""
        return f"{self.load:.1%} (RT users {self.rt_load:.1%})"

    def _power_text(self) -> str:
        if self.avg_power is None:
            return ""
        text = brief(self.avg_power)
        dbm = self.units.dbm(self.avg_power) if self.units else None
        if dbm is not None:
            text += f" ({dbm:.2f} dBm)"
        return text

    def _energy_text(self) -> str:
        if not self.units:
            return ""
        energy = self.units.nj_per_bit(self.avg_power, self.throughput + self.rt_throughput)
        return f"{energy:.4g} nJ a bit" if energy else ""

    def _delay_rows(self) -> Rows:
        """The NRT delay and the RT latencies: in ms if there are units, and otherwise in slots."""
        slot_length = self.units.ms(1) if self.units else 1
        unit = "ms" if self.units else "slots"
        rows = []
        if self.delay is not None:
            rows.append(("NRT delay", f"{self.delay * slot_length:.1f} {unit}"))
        packets_can_wait = any(len(counts) > 1 for counts in self.latency_counts)
        if packets_can_wait and any(self.latency):
            latencies = [None if slots is None else slots * slot_length for slots in self.latency]
            rows.append(("RT latency", f"{brief(tuple(latencies))} {unit}"))
        return rows


def satisfied_text(result: Result) -> str:
    """The share of satisfied users, with its interval if that is more than a point."""
    if result.satisfied is None:
        return "-"
    text = f"{result.satisfied:.0%}"
    if result.satisfied_low != result.satisfied_high:
        text += f" ({result.satisfied_low:.0%} to {result.satisfied_high:.0%})"
    return text
