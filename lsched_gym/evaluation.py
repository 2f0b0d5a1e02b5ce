"""The protocol by which every agent is measured."""

from typing import Any

from .envs import SET_ENV_ID
from .envs.start import settling_slots
from .result import Result, half_width, missed_constraints
from .rollout import Rollout, pooled_delivery, roll_out
from .scenario import Scenario, as_scenario
from .validation import whole_number

FIRST_EVALUATION_SEED = 2**62
SEEDS = 10
SLOTS = 20_000


def evaluate(
    agent: Any,
    scenario: Any = None,
    *,
    seeds: int = SEEDS,
    slots: int = SLOTS,
    burn_in: int | None = None,
    deterministic: bool = True,
    progress: bool = True,
) -> Result:
    """Measure an agent's long-run throughput, delivery, power and delay."""
    scenario = as_scenario(scenario)
    rollout = roll_out(
        agent,
        scenario,
        env_id=SET_ENV_ID,
        first_seed=FIRST_EVALUATION_SEED,
        runs=whole_number("seeds", seeds, 1),
        burn_in=settling_slots(scenario)
        if burn_in is None
        else whole_number("burn_in", burn_in, 0),
        slots=whole_number("slots", slots, 1),
        deterministic=deterministic,
        label="Evaluating" if progress else None,
    )
    return summarise(rollout, scenario)


def summarise(rollout: Rollout, scenario: Scenario) -> Result:
    throughput, power = float(rollout.delivered.mean()), float(rollout.power.mean())
    delivery = pooled_delivery(rollout)
    missed = missed_constraints(scenario, delivery, power)
    return Result(
        throughput=throughput,
        throughput_ci95=half_width(rollout.delivered),
        delivery=tuple(delivery.tolist()),
        avg_power=power,
        delay=float(rollout.backlog.mean()) / throughput if throughput > 0 else None,
        feasible=not missed,
        missed=missed,
        seed_throughputs=tuple(rollout.delivered.tolist()),
    )
