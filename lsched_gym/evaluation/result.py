"""`Result`, the metrics that `evaluate` returns, and the table that `print(result)` shows.

An agent must deliver a target share of each real-time (RT) user's packets before their deadline and
respect a power budget, while maximising the throughput of the non-real-time (NRT) users. Each
constraint has a virtual queue, which accumulates the amount by which the constraint is missed. A
run is one simulation with one seed: a burn-in, in which the virtual queues should reach their
steady levels, followed by the measured slots. "A carrier" is the 5G model, `OFDMAScenario`.
"""

from dataclasses import asdict, dataclass, field
from statistics import median
from typing import Any

from .. import migrations
from ..core.optimum import BOUND_NAMES, objective_name
from ..support.display import Rows, Tabular, brief, measured
from ..support.units import Units, rate_text

MISSED = "missed its targets"  # the `Result.status` of an agent that clearly missed a constraint
LEAST_SHOWN_LOSS = 5e-5  # a smaller loss would be printed as 0.00 percentage points
# The note on an agent whose virtual queues were rescaled to reach their steady levels sooner
# (`Result.debts_scaled`). "Settling" is the stage of the evaluation that rescales them.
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
    """The gap between an agent and the optimum, split by cause.

    Each loss is a share of the optimum. The losses and the score sum to 1.
    """

    choices: float
    """Choosing users, power or airtime of less value than the best choice in the slot. Values are
    computed with the optimum's prices (Lagrange multipliers)."""
    empty_buffers: float
    """Airtime given to a user whose buffer had too little data to fill it."""
    turned_away: float
    """NRT packets that were refused or left in a queue, although the optimum can carry them."""
    over_delivery: float
    """RT packets delivered beyond the targets."""
    unused_power: float
    """The part of the power budget that was not spent."""
    unfairness: float = 0.0
    """With fairness, NRT rates in other proportions than the optimum's."""
    link: float = 0.0
    """On a carrier, what the agent's sub-bands could have carried and did not: the cost of
    outdated channel reports, link adaptation's SINR margin, the MCS table and HARQ."""
    missed_targets: float = 0.0
    """The penalty for missing a delivery target or the power budget. If the other losses leave a
    score S, and the penalty multiplies S by a factor f, then this loss is S·(1 − f)."""


def loss_name(name: str) -> str:
    """Write the name of a field of `Losses` as a table shows it."""
    return name.replace("over_", "over-").replace("_", " ")


@dataclass(frozen=True, kw_only=True)
class Result(Tabular):
    """An agent's long-run metrics. An undefined metric is None, never NaN.

    On an `OFDMAScenario`, NRT rates are in Mbit/s instead of packets per slot.

    `settled` and `settling` describe three cases during the measured slots:

    - `settled` is True: the virtual queues were steady.
    - `settling` is True: they were still growing, but the constraint violation was shrinking.
    - Both are False: for example, the agent missed a constraint at a constant rate.
    """

    throughput: float
    """NRT packets delivered per slot."""
    throughput_ci95: float | None
    """The half-width of the 95% confidence interval of `throughput`, over seeds."""
    delivery: tuple[float, ...]
    """The share of each RT user's packets that was delivered; 1 if it had none."""
    avg_power: float | None
    """The mean power. None on a carrier, which has no power budget."""
    delay: float | None
    """The mean number of slots from an NRT arrival to the slot in which its last bit leaves."""
    feasible: bool
    """Whether every delivery target and the power budget were met, within tolerance."""
    score: float | None
    """The share of the optimum, from 0 to 1: 1 minus the losses. An agent that missed its targets
    is scored too. None if there is nothing to compare the runs with; `notes` then says why."""
    settled: bool
    """Whether the virtual queues were steady in the measured slots. False if one kept growing (as
    it does when a constraint is missed), or if they were draining a backlog from the burn-in.
    The check is skipped on a scenario known to be infeasible, where no agent could pass it, and
    the field is then left True."""
    missed: tuple[str, ...]
    """Each kind of constraint that was missed, and by how much."""
    seed_throughputs: tuple[float, ...]
    """The throughput of each run. Run k has the same sample path for every agent."""

    # Results saved by older versions may lack the fields below, and then get these defaults.
    score_ci95: float | None = None
    """The half-width of the score's 95% interval over seeds."""
    losses: Losses | None = None
    """The breakdown of 1 − `score` by cause."""
    seed_scores: tuple[float, ...] = ()
    """The score of each run."""
    burn_in: int | None = None
    """The slots that the agent played before the measured ones."""
    settling: bool = False
    """Whether the virtual queues were still growing but the constraint violation was shrinking, so
    that a longer burn-in may help. True only if `settled` is False, but both can be False."""
    notes: tuple[str, ...] = ()
    """Caveats about these metrics, as sentences."""
    latency: tuple[float | None, ...] = ()
    """Each RT user's mean slots from a packet's arrival to its delivery, both included."""
    optimum_kind: str = "exact"
    """What the score is a share of: the optimum (`"exact"`), an upper bound on it (`"bound"`), or
    a loose upper bound (`"loose"`). It is `"none"` if the agent was measured without a bound."""
    inconclusive: bool = False
    """Whether the runs differ so much that every missed constraint could be chance."""
    rt_packets: tuple[int, ...] = ()
    """Each RT user's packets that were delivered or expired, in all runs."""
    rt_misses: tuple[int, ...] = ()
    """How many of each user's `rt_packets` expired."""
    delivery_ci95: tuple[float, ...] = ()
    """The half-width of a 95% interval for each RT user's `delivery`."""
    latency_counts: tuple[tuple[int, ...], ...] = ()
    """For each RT user, the packets that were delivered with a latency of 1, 2, … slots."""
    nrt_throughputs: tuple[float, ...] = ()
    """Each NRT user's packets delivered per slot."""
    nrt_delays: tuple[float | None, ...] = ()
    """Each NRT user's `delay`."""
    jain_index: float | None = None
    """Jain's fairness index of the NRT users that have traffic; 1 if their rates are equal."""
    block_error_rates: tuple[float | None, ...] = ()
    """Each user's block error rate, RT users first, if the scenario models lost blocks."""
    nrt_has_traffic: tuple[bool, ...] = ()
    """Which NRT users have traffic. Only those count in the fairness metrics."""
    miss_rate_ci95: float | None = None
    """The half-width of a 95% interval over seeds for the share of all RT packets that expired."""
    rt_throughput: float = 0.0
    """RT packets delivered per slot."""
    fair_throughput: float | None = None
    """The objective: the α-fair mean of the NRT users' packets per slot, times the number of users
    with traffic. Without fairness it is the throughput."""
    fair_throughput_ci95: float | None = None
    """The half-width of the 95% confidence interval of `fair_throughput`, over seeds."""
    fairness: float = 0.0
    """The α of the scenario's α-fair objective: 0 is total throughput, 1 proportional fairness."""
    units: Units | None = field(default=None, compare=False)
    """The radio's units, if the scenario was made from physical values."""
    debts_scaled: bool | None = None
    """Whether the evaluation rescaled the RT users' virtual queues ("debts") to bring them to their
    steady levels sooner. That tunes the agent's Lagrange multipliers on its behalf. None in a saved
    result that did not record it."""
    load: float | None = None
    """The share of the downlink's time or resource elements that was used."""
    rt_load: float | None = None
    """The share of the downlink's time or resource elements that the RT users took."""
    satisfied: float | None = None
    """The share of the RT users with packets whose `delivery` is at least their target, with no
    tolerance. A user that is just on target is as often below it as above, so read it with
    `satisfied_low` and `satisfied_high`."""
    satisfied_low: float | None = None
    """The lower end of `satisfied`: the share that is on target even after subtracting each user's
    `delivery_ci95` from its `delivery`."""
    satisfied_high: float | None = None
    """The upper end of `satisfied`: the share that is on target after adding each user's
    `delivery_ci95` to its `delivery`."""
    shortfall: float | None = None
    """The worst constraint's violation: a user's target minus its delivery, or the share by which
    the power budget is exceeded. It is never below 0. None in a saved result that lacks it."""
    sinrs_db: tuple[float | None, ...] = ()
    """On a carrier, each user's mean SINR on the sub-bands that were allocated to it: the received
    signal divided by the noise and interference. None for a user that was sent nothing."""
    slice_names: tuple[str, ...] = ()
    """The slices, if the scenario names them or the agent acts on them."""
    slice_rates: tuple[float, ...] = ()
    """Each slice's delivered Mbit/s, of its RT and NRT users together."""
    slice_deliveries: tuple[float | None, ...] = ()
    """The share of each slice's RT packets that was delivered; None if it had none."""
    slice_shares: tuple[float, ...] = ()
    """The share of the band's resource elements that each slice used."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Upgrade a result that was pickled by an older version.
        vars(self).update(migrations.result(state))

    @property
    def status(self) -> str:
        """The verdict on the constraints.

        It is `"ok"` if all were met. Otherwise it is `"not settled"` if the violation was still
        shrinking (`settling`), `"inconclusive"` if it could be chance, or else
        `"missed its targets"`.
        """
        if self.feasible:
            return "ok"
        if self.settling:
            return "not settled"
        return "inconclusive" if self.inconclusive else MISSED

    def _rows(self) -> Rows:
        """The rows that `print` shows, as (label, text). A row whose text is empty is left out.

        `brief` writes a number in a few digits, and a long tuple of numbers as its range.
        """
        rows = [("score", self._score_text())]
        if not self.feasible:
            rows.append(("verdict", self.status))
        rows.append(("points lost", self._losses_text()))
        rows += self._nrt_rows()
        rows += [
            ("delivery", brief(self.delivery) if self.delivery else ""),
            ("block errors", self._block_errors_text()),
            ("SINR", self._sinr_text()),
            ("satisfied", self._satisfied_users_text()),
            ("load", self._load_text()),
            ("mean power", self._power_text()),
            ("energy", self._energy_text()),
        ]
        rows += self._delay_rows()
        rows += self.slice_rows()
        notes = [*self.missed, *self.notes]
        if self.debts_scaled:
            notes.append(DEBTS_SCALED)
        rows += [("note", note) for note in notes]
        return [(name, value) for name, value in rows if value]

    def _score_text(self) -> str:
        if self.score is None:
            return "none"
        reference = BOUND_NAMES[self.optimum_kind]  # "optimum", "bound" or "loose bound"
        return f"{percent(self.score, self.score_ci95)} of the {reference}"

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
        """Write "mean ± margin" with its unit, and the mean in Mbit/s too if that is known."""
        mean_and_margin = measured(mean, margin)  # keeps only the digits that the margin justifies
        # `figure` is printed as it is, and `rate` is the number to convert to Mbit/s.
        return rate_text(figure=mean_and_margin, units=self.units, rate=mean)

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

    def _sinr_text(self) -> str:
        sinrs = [sinr for sinr in self.sinrs_db if sinr is not None]
        if not sinrs:
            return ""
        return f"median {median(sinrs):.1f} dB, from {min(sinrs):.1f} to {max(sinrs):.1f}"

    def _satisfied_users_text(self) -> str:
        # With NRT traffic to serve, a good agent meets the RT targets only just. Each user is then
        # above or below its target by chance, so the share is not shown.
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

    def slice_rows(self) -> Rows:
        """Return a label and a text with the figures of each slice."""
        rows = []
        for index, name in enumerate(self.slice_names):
            share = self.slice_shares[index]
            text = f"{self.slice_rates[index]:.4g} Mbit/s on {share:.1%} of the band"
            delivery = self.slice_deliveries[index]
            if delivery is not None:
                text += f", delivery {delivery:.4f}"
            rows.append((f"slice {name}", text))
        return rows

    def _delay_rows(self) -> Rows:
        """The NRT delay and the RT latencies: in ms if there are units, and otherwise in slots."""
        slot_length = self.units.ms(slots=1) if self.units else 1
        unit = "ms" if self.units else "slots"
        rows = []
        if self.delay is not None:
            rows.append(("NRT delay", f"{self.delay * slot_length:.1f} {unit}"))
        # Leave out the RT latency if it can only be 1 slot.
        longest_possible_latency = max(map(len, self.latency_counts), default=0)
        packets_can_wait = longest_possible_latency > 1
        if packets_can_wait and any(self.latency):
            latencies = [None if slots is None else slots * slot_length for slots in self.latency]
            rows.append(("RT latency", f"{brief(tuple(latencies))} {unit}"))
        return rows


def satisfied_text(result: Result) -> str:
    """Format the share of satisfied RT users, with its interval unless both ends are equal."""
    if result.satisfied is None:
        return "-"
    text = f"{result.satisfied:.0%}"
    if result.satisfied_low != result.satisfied_high:
        text += f" ({result.satisfied_low:.0%} to {result.satisfied_high:.0%})"
    return text
