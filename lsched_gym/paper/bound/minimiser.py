"""Minimising a convex function that may have kinks, with SciPy."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...numerics import Floats

Objective = Callable[[Floats], tuple[float, Floats]]  # from a point to its value and slope

_TOLERANCE = 2e-5  # the search ends when no more than this can be gained
_LEAST_PROGRESS = 1e-4  # a call that gains less counts as stalled

# The half-width of the box in which a cutting-plane step stays, as a share of each coordinate.
_FIRST_RADIUS = 0.02
_SMALLEST_RADIUS = 1e-3
_LARGEST_RADIUS = 4
_CHECKED_RADIUS = 0.2  # no gain may be left within this one
_LEAST_COORDINATE = 0.05  # a smaller one gets a box of this one's size, so that it can leave 0


class Limits(NamedTuple):
    """The search stops after so many calls, or so many without progress, or below a value."""

    calls: int
    stalled_calls: int
    enough: float = -np.inf


class _Finished(Exception):
    """Stops the search, because it has reached one of its limits."""


class _Cuts:
    """Calls the objective, and keeps each tangent plane and the best point."""

    def __init__(self, objective: Objective, start: Floats, limits: Limits) -> None:
        self._objective = objective
        self._limits = limits
        self._n_stalled = 0
        self.best_point = start
        self.lowest_value = np.inf
        # The objective is nowhere below any plane slope·point + offset.
        self.slopes: list[Floats] = []
        self.offsets: list[float] = []

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        value, slope = self._objective(point)
        self.slopes.append(slope)
        self.offsets.append(value - float(slope @ point))

        has_progress = value < self.lowest_value - _LEAST_PROGRESS
        self._n_stalled = 0 if has_progress else self._n_stalled + 1
        if value < self.lowest_value:
            self.best_point = point.copy()
            self.lowest_value = value

        is_out_of_calls = len(self.slopes) >= self._limits.calls
        is_stalled = self._n_stalled >= self._limits.stalled_calls
        if value < self._limits.enough or is_out_of_calls or is_stalled:
            raise _Finished
        return value, slope


def _lowest_on_planes(cuts: _Cuts, upper: Floats, radius: float) -> tuple[Floats, float] | None:
    """The lowest point that the tangent planes allow in a box around the best one, and its height.

    It is None if the linear programme fails.
    """
    from scipy.optimize import linprog

    reach = radius * np.maximum(cuts.best_point, _LEAST_COORDINATE)
    box_low = np.maximum(cuts.best_point - reach, 0)
    box_high = np.minimum(cuts.best_point + reach, upper)
    # The variables are the point and then its height, which must be above every plane.
    solution = linprog(
        np.append(np.zeros(len(upper)), 1),
        A_ub=np.column_stack([cuts.slopes, -np.ones(len(cuts.slopes))]),
        b_ub=np.negative(cuts.offsets),
        bounds=[*zip(box_low, box_high, strict=True), (None, None)],
        options={"presolve": False},  # the planes are dense, so it only takes time
    )
    if not solution.success:
        return None
    return np.clip(solution.x[:-1], 0, upper), solution.fun


def _follow_cuts(cuts: _Cuts, upper: Floats) -> None:
    """Take cutting-plane steps, in a box that grows while the planes predict the gain well."""
    radius = _FIRST_RADIUS
    while True:
        step = _lowest_on_planes(cuts, upper, radius)
        if step is None:
            return
        point, predicted_value = step
        value_before = cuts.lowest_value
        promised_gain = value_before - predicted_value
        # By convexity, a box that is n times as wide holds at most n times the gain.
        if promised_gain * max(_CHECKED_RADIUS / radius, 1) < _TOLERANCE:
            return

        value, _ = cuts(point)
        gain = value_before - value
        if gain > promised_gain / 2:
            radius = min(2 * radius, _LARGEST_RADIUS)
        elif gain < -promised_gain:
            radius = max(radius / 1.5, _SMALLEST_RADIUS)


def minimise(
    objective: Objective, start: Floats, upper: Floats, limits: Limits
) -> tuple[Floats, float]:
    """The lowest point between 0 and `upper`, and its value. Both should be of order 1.

    A quasi-Newton method is fast where the function is smooth, but stalls at a kink, which
    channels with few values cause. Cutting planes finish the work, or confirm that it is done.
    """
    from scipy.optimize import Bounds, minimize

    cuts = _Cuts(objective, start, limits)
    with suppress(_Finished):
        options = {"maxfun": 2 * limits.calls // 3, "maxcor": 40, "ftol": 1e-9, "gtol": 1e-6}
        minimize(cuts, start, jac=True, method="L-BFGS-B", bounds=Bounds(0, upper), options=options)
        _follow_cuts(cuts, upper)
    return cuts.best_point, cuts.lowest_value
