"""A scenario's bound, which is solved once and then kept."""

from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

from ..errors import InputError
from .cache import kept
from .model import Bound, model_of
from .optimum import Optimum
from .scenario import BaseScenario, as_scenario

_KEPT_BOUNDS = 64
# Not an `lru_cache`, as a bound may come from another process. The most recently used is last.
_bounds: OrderedDict[Hashable, Bound | None] = OrderedDict()


def bound_of(scenario: BaseScenario, solved: Bound | None = None) -> Bound | None:
    """Return a scenario's bound from memory or from the disk cache, or else solve it.

    Args:
        scenario: The scenario whose bound is wanted.
        solved: The bound, if another process has solved it. It is then remembered here too.

    Returns:
        The bound, or None if the scenario's model has none.
    """
    model = model_of(scenario)
    key = model.bound_key()
    bound = solved or _bounds.get(key)
    if bound is None:
        bound = kept("bound", model.bound_scenario(), model.solve)
    _bounds[key] = bound
    _bounds.move_to_end(key)
    if len(_bounds) > _KEPT_BOUNDS:
        _bounds.popitem(last=False)
    return bound


def optimum_of(scenario: BaseScenario) -> Optimum | None:
    """The figures of the scenario's bound, with its units. None if its model has no bound."""
    bound = bound_of(scenario)
    if bound is None:
        return None
    units = scenario.units()
    if units is None:
        return bound.optimum
    return replace(bound.optimum, units=units)


def optimum(scenario: Any = None) -> Optimum:
    """Find the highest NRT throughput, or fair throughput, within a scenario's constraints.

    It bounds every policy at any `queue_threshold`. If `kind` is `"exact"`, a policy can reach it
    as that grows. The answer is the same every time, so it is kept in the user's cache folder.

    Args:
        scenario: A `Scenario`, a preset's name, a file or an environment. None is the default.

    Returns:
        The throughput and its prices, or the reason why the scenario is infeasible.

    Raises:
        ValueError: If the scenario is not valid, or its own traffic does not keep its rates.
    """
    scenario = as_scenario(scenario)
    scenario_optimum = optimum_of(scenario)
    if scenario_optimum is None:
        raise InputError(f"the model {scenario.model!r} has no bound")
    return scenario_optimum
