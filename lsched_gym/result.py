"""What an evaluation found."""

from dataclasses import dataclass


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
    """The share of the optimum, less a charge for any use of the tolerance; None if infeasible."""
    settled: bool
    """False if a debt was still climbing in the measured slots, though the scenario is feasible."""
    missed: tuple[str, ...]
    """Each kind of constraint that was missed, and by how much."""
    seed_throughputs: tuple[float, ...]
    """The throughput of each run. Run k has the same luck for every agent."""
