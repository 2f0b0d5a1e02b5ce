"""Minimising a convex function that may have kinks, with SciPy."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...numerics import Floats

Objective = Callable[[Floats], tuple[float, Floats]]
_TOLERANCE = 2e-5
_LEAST_PROGRESS = 1e-4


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
        self._objective, self._limits, self._stalled = objective, limits, 0
        self.best, self.lowest = start, np.inf
        self.slopes: list[Floats] = []
        self.offsets: list[float] = []

    def __call__(self, point: Floats) -> tuple[float, Floats]:
        value, slope = self._objective(point)
        self.slopes.append(slope)
        self.offsets.append(value - float(slope @ point))
        self._stalled = 0 if value < self.lowest - _LEAST_PROGRESS else self._stalled + 1
        if value < self.lowest:
            self.best, self.lowest = point.copy(), value
        calls, stalled, enough = self._limits
        if value < enough or len(self.slopes) >= calls or self._stalled >= stalled:
            raise _Finished
        return value, slope


def _follow_cuts(cuts: _Cuts, upper: Floats) -> None:
    """Step to the lowest point that the tangent planes allow in a box around the best one."""
    from scipy.optimize import linprog

    radius = 0.02
    while True:
        reach = radius * np.maximum(cuts.best, 0.05)
        box = np.stack([np.maximum(cuts.best - reach, 0), np.minimum(cuts.best + reach, upper)], 1)
        plan = linprog(
            np.append(np.zeros(len(upper)), 1),
            A_ub=np.column_stack([cuts.slopes, -np.ones(len(cuts.slopes))]),
            b_ub=np.negative(cuts.offsets),
            bounds=[*box, (None, None)],
            options={"presolve": False},  # the planes are dense, so it only takes time
        )
        if not plan.success:
            return
        before, promised = cuts.lowest, cuts.lowest - plan.fun
        # By convexity, a box of a fifth of each price holds no more gain than this.
        if promised * max(0.2 / radius, 1) < _TOLERANCE:
            return
        gained = before - cuts(np.clip(plan.x[:-1], 0, upper))[0]
        if gained > promised / 2:
            radius = min(2 * radius, 4)
        elif gained < -promised:
            radius = max(radius / 1.5, 1e-3)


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
    return cuts.best, cuts.lowest
