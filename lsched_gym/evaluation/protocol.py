"""The protocol by which every agent is measured."""

import warnings
from collections.abc import Sequence
from typing import Any

from ..envs.start import settling_slots
from ..result import Result
from ..scenario.fields import Scenario, as_scenario
from ..support.validation import whole_number
from .agent_spaces import Connection, Wrap, implied_connection
from .harness import Harness
from .rollout import Rollout, roll_out
from .scoring import STILL_CLIMBING, summarise

FIRST_EVALUATION_SEED = 2**62
SEEDS = 10
SLOTS = 20_000
_AS_THE_AGENT_SHOWS = Connection()


def evaluate(
    agent: Any,
    scenario: Any = None,
    *,
    seeds: int = SEEDS,
    slots: int = SLOTS,
    burn_in: int | None = None,
    env_id: str | None = None,
    wrappers: Sequence[Wrap] | None = None,
    normalize: Any = None,
    deterministic: bool = True,
    progress: bool = True,
) -> Result:
    """Measure an agent's long-run throughput, delivery, power and delay, and score it.

    `agent` is anything with Stable-Baselines3's `predict`, or a function of one observation.
    Each of `seeds` runs starts empty, lets the agent play `burn_in` slots, then measures `slots`
    more. The default burn-in is 200 × `queue_threshold` × `packet_size`, kept between 5,000 and
    200,000. The seeds are fixed, the same for every agent, and never used in training.

    The environment is `env_id`, or else the one that the agent's `action_space` shows. `wrappers`
    are applied to each run's environment in order; None picks those of this package that the
    agent's spaces show. `normalize` is a `VecNormalize` whose statistics are used, not updated;
    None takes the model's own, if it has one. A `predict` that takes `action_masks` gets them.
    """
    source, scenario = scenario, as_scenario(scenario)
    label = "Evaluating" if progress else None
    connection = Connection(env_id, wrappers, normalize, deterministic)
    if hasattr(source, "unwrapped"):
        connection = implied_connection(source, agent, scenario, connection)
    rollout = measure(agent, scenario, seeds, slots, burn_in, label, connection)
    result = summarise(rollout, scenario)
    if not result.settled:
        warnings.warn(STILL_CLIMBING, RuntimeWarning, stacklevel=2)
    return result


def measure(
    agent: Any,
    scenario: Scenario,
    seeds: int,
    slots: int,
    burn_in: int | None,
    label: str | None,
    connection: Connection = _AS_THE_AGENT_SHOWS,
) -> Rollout:
    """The runs behind `evaluate`."""
    burn_in = settling_slots(scenario) if burn_in is None else whole_number("burn_in", burn_in, 0)
    harness = Harness(agent, scenario, whole_number("seeds", seeds, 1), connection, "empty")
    return roll_out(harness, FIRST_EVALUATION_SEED, burn_in, whole_number("slots", slots, 1), label)
