"""Minimise a convex, possibly non-smooth function of non-negative variables, with SciPy.

L-BFGS-B runs first. A cutting-plane method with a box-shaped trust region then continues from its
best point. Every evaluation gives a *cut*: a tangent plane that bounds the function from below.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...numerics import Floats

Objective = Callable[[Floats], tuple[float, Floats]]  # maps a point to (value, subgradient)

_TOLERANCE = 2e-5  # the search ends when the possible improvement is below this
_LEAST_PROGRESS = 1e-4  # an evaluation that improves the value by less counts as stalled

# A radius is the half-width of the trust region, as a fraction of each coordinate's value.
_FIRST_RADIUS = 0.02
_SMALLEST_RADIUS = 1e-3
_LARGEST_RADIUS = 4
_CHECKED_RADIUS = 0.2  # convergence requires that no improvement is left within this radius
# Smaller coordinates get a trust region as if they had this value, so that they can leave 0.
_LEAST_COORDINATE = 0.05


class Limits(NamedTuple):
    """The conditions on which the search stops early."""

    calls: int  # the maximum number of evaluations
    stalled_calls: int  # the maximum number of consecutive evaluations without progress
    enough: float = -np.inf  # a value that is low enough: the search stops once it is below this


class _Finished(Exception):
    """Stops the search, because it has reached one of its limits."""


class _Cuts:
    """Wraps the objective, to record every cut and the best point so far."""

    def __init__(self, objective: Objective, start: Floats, limits: Limits) -> None:
        self._objective = objective
        self._limits = limits
        self._n_stalled = 0
        self.best_point = start
        self.lowest_value = np.inf
        # For every i, objective(point) ≥ slopes[i]·point + offsets[i].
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


def _lowest_on_cuts(cuts: _Cuts, upper: Floats, radius: float) -> tuple[Floats, float] | None:
    """Minimise the maximum of the cuts, within the trust region around the best point.

    `upper` holds the variables' upper bounds. Returns the minimiser and the value that the cuts
    predict there, or None if the linear programme fails.
    """
    from scipy.optimize import linprog

    half_widths = radius * np.maximum(cuts.best_point, _LEAST_COORDINATE)
    box_low = np.maximum(cuts.best_point - half_widths, 0)
    box_high = np.minimum(cuts.best_point + half_widths, upper)
    point_bounds = list(zip(box_low, box_high, strict=True))
    height_bounds = (None, None)

    # The variables are the point and then its height. Minimise the height, subject to
    # slope·point − height ≤ −offset for every cut.
    point_costs = np.zeros(len(upper))
    height_cost = 1
    height_column = -np.ones(len(cuts.slopes))
    solution = linprog(
        np.append(point_costs, height_cost),
        A_ub=np.column_stack([cuts.slopes, height_column]),
        b_ub=np.negative(cuts.offsets),
        bounds=[*point_bounds, height_bounds],
        options={"presolve": False},  # the constraint matrix is dense, so presolve cannot help
    )
    if not solution.success:
        return None
    return np.clip(solution.x[:-1], 0, upper), solution.fun


def _follow_cuts(cuts: _Cuts, upper: Floats) -> None:
    """Take cutting-plane steps. The trust region grows while the cuts predict well."""
    radius = _FIRST_RADIUS
    while True:
        step = _lowest_on_cuts(cuts, upper, radius)
        if step is None:
            return
        point, predicted_value = step
        value_before = cuts.lowest_value
        predicted_fall = value_before - predicted_value
        # The predicted fall may be small only because the box is. So extrapolate it to a box of
        # _CHECKED_RADIUS, if that is wider: by convexity, the value falls at most n times as far
        # in a box that is n times as wide.
        wider_radius = max(radius, _CHECKED_RADIUS)
        largest_possible_fall = predicted_fall * (wider_radius / radius)
        if largest_possible_fall < _TOLERANCE:
            return

        value, _ = cuts(point)  # evaluates the objective, and records a new cut
        actual_fall = value_before - value
        if actual_fall > predicted_fall / 2:
            radius = min(2 * radius, _LARGEST_RADIUS)
        elif actual_fall < -predicted_fall:  # the value rose by more than it was predicted to fall
            radius = max(radius / 1.5, _SMALLEST_RADIUS)


def minimise(
    objective: Objective, start: Floats, upper: Floats, limits: Limits
) -> tuple[Floats, float]:
    """Return the minimiser of `objective` between 0 and `upper`, and its value.

    The caller must scale the problem so that both the variables and the value are of order 1.

    A quasi-Newton method is fast where the function is smooth, but stalls at a kink. Cutting
    planes then finish the search, or confirm that it has converged. Kinks do occur in this
    package's objective, an upper bound on a radio cell's throughput, if the channel gains take only
    a few discrete values.
    """
    from scipy.optimize import Bounds, minimize

    cuts = _Cuts(objective, start, limits)
    with suppress(_Finished):
        # L-BFGS-B gets two thirds of the evaluations, and the cutting planes get the rest.
        options = {"maxfun": 2 * limits.calls // 3, "maxcor": 40, "ftol": 1e-9, "gtol": 1e-6}
        minimize(cuts, start, jac=True, method="L-BFGS-B", bounds=Bounds(0, upper), options=options)
        _follow_cuts(cuts, upper)
    return cuts.best_point, cuts.lowest_value
