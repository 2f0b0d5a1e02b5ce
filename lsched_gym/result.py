"""What an evaluation found."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Losses:
    """What keeps an agent from the optimum, each as a share of it. With the score they sum to 1."""

    choices: float
    """Users, power or airtime worth less than the slot's best, at the optimum's prices."""
    empty_buffers: float
    """Airtime that found nothing to send."""
    turned_away: float
    """NRT packets that there was room to carry, but that were not."""
    over_delivery: float
    """RT packets delivered beyond the targets."""
    unused_power: float
    """Power left of the budget."""


@dataclass(frozen=True, kw_only=True)
class Result:
    """An agent's long-run figures. One that is undefined is None, never NaN."""

    throughput: float
    """NRT packets delivered a slot."""
    throughput_ci95: float | None
    """The half-width of its 95% interval over seeds."""
    delivery: tuple[float, ...]
    """The share of each RT user's packets that was delivered; 1 if none arrived."""
    avg_power: float
    """The mean power."""
    delay: float | None
    """An NRT packet's mean wait, in slots."""
    feasible: bool
    """Whether every delivery target and the power budget were met, within tolerance."""
    score: float | None
    """The share of the optimum: 1 less the losses. None unless the agent is feasible."""
    settled: bool
    """False if debts climbed or were paid off in the measured slots, on a feasible scenario."""
    missed: tuple[str, ...]
    """Each kind of constraint that was missed, and by how much."""
    seed_throughputs: tuple[float, ...]
    """The throughput of each run. Run k has the same luck for every agent."""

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

    @property
    def status(self) -> str:
        """`"ok"`, `"infeasible"`, or `"not settled"` if a longer burn-in might make it feasible."""
        if self.feasible:
            return "ok"
        return "not settled" if self.settling else "infeasible"
