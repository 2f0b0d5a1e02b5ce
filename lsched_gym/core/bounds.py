"""Finding a scenario's bound, which is solved once and then cached in memory and on disk.

The bound is an upper limit on the throughput of the non-real-time (NRT) users under any policy that
meets the scenario's constraints. An agent's score is a share of it. A `Bound` is the solved object
that evaluation uses, and its `Optimum` holds the values that users see, including the prices
(Lagrange multipliers) of the constraints.
"""

from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

from ..errors import InputValueError
from .cache import cached_on_disk
from .model import Bound, model_of
from .optimum import Optimum
from .scenario import BaseScenario, as_scenario

_MAX_CACHED_BOUNDS = 64
# A least-recently-used cache, with the most recent entry last. `functools.lru_cache` would not
# allow inserting a bound that another process has solved.
_bounds: OrderedDict[Hashable, Bound | None] = OrderedDict()


def bound_of(scenario: BaseScenario, solved: Bound | None = None) -> Bound | None:
    """Return a scenario's bound from memory or from the disk cache, or else solve it.

    Args:
        scenario: The scenario whose bound is wanted.
        solved: The bound, if another process has solved it. It is then remembered here too.

    Returns:
        The bound, or None if the scenario has none.
    """
    model = model_of(scenario)
    reason_for_no_bound = model.why_no_bound()
    if reason_for_no_bound:
        return None
    key = model.bound_key()  # scenarios with equal keys have the same bound
    bound = solved or _bounds.get(key)
    if bound is None:
        # Fields that do not affect the bound get fixed values, so that more scenarios share a file.
        canonical_scenario = model.bound_scenario()
        bound = cached_on_disk("bound", canonical_scenario, model.solve)
    _bounds[key] = bound
    _bounds.move_to_end(key)
    if len(_bounds) > _MAX_CACHED_BOUNDS:
        _bounds.popitem(last=False)
    return bound


def optimum_of(scenario: BaseScenario) -> Optimum | None:
    """Return the scenario's `Optimum`, with its physical units; None if it has no bound."""
    bound = bound_of(scenario)
    if bound is None:
        return None
    units = scenario.units()
    if units is None:
        return bound.optimum
    return replace(bound.optimum, units=units)


def optimum(scenario: Any = None) -> Optimum:
    """Find the highest NRT throughput within a scenario's constraints.

    This is the total throughput, or the α-fair one if the scenario's `fairness` α is above 0. No
    policy exceeds it. If the result's `kind` is `"exact"`, a policy can come arbitrarily close to
    it, given large enough NRT buffers (`queue_threshold`).

    The answer is the same for any `queue_threshold`. It is deterministic, so it is cached on disk.

    Args:
        scenario: A `Scenario`, a preset's name, a file or an environment. None is the default.

    Returns:
        The throughput and its prices, or the reason why the scenario is infeasible.

    Raises:
        ValueError: If the scenario is not valid, is too large for a bound, or has custom traffic
            that does not have the stated rates.
    """
    scenario = as_scenario(scenario)
    scenario_optimum = optimum_of(scenario)
    if scenario_optimum is None:
        raise InputValueError(why_no_bound(scenario))
    return scenario_optimum


def why_no_bound(scenario: BaseScenario) -> str:
    """Return the reason for which `bound_of` gives None."""
    # A model that does not implement bounds at all gives no reason of its own.
    return model_of(scenario).why_no_bound() or f"the model {scenario.model!r} has no bound"
