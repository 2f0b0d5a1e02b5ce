"""The arrivals of a class of users whose traffic is not Bernoulli."""

from typing import Any

import numpy as np

from ..model.cell import Flags, Floats
from ..scenario.fields import Scenario, part_of, per_user
from ..traffic import Bernoulli, Traffic
from .restoring import OwnsArrays


def draw_arrivals(
    pattern: Traffic, rng: np.random.Generator, n_slots: int, rates: Floats, state: Any
) -> tuple[Flags, Any]:
    """`pattern.sample`, with its answer checked."""
    answer = pattern.sample(rng, n_slots, rates.copy(), state)
    if not isinstance(answer, tuple) or len(answer) != 2:
        raise TypeError(f"traffic {pattern!r}: sample must return the pair (arrivals, state)")
    arrivals = np.asarray(answer[0])
    if arrivals.shape != (n_slots, len(rates)):
        raise ValueError(
            f"traffic {pattern!r}: sample returned shape {arrivals.shape}, "
            f"not (n_slots, len(rates)) = {(n_slots, len(rates))}"
        )
    if arrivals.dtype != np.bool_ and not np.isin(arrivals, (0, 1)).all():
        raise ValueError(f"traffic {pattern!r} gave an arrival that is not 0 or 1")
    return arrivals.astype(np.bool_), answer[1]


class PatternedArrivals(OwnsArrays):
    """Has generators of its own, so that a seed's gains do not depend on the traffic."""

    def __init__(self, pattern: Traffic, rates: Floats, first_user: int, n_cells: int) -> None:
        self.pattern, self.rates = pattern, rates
        self.users = slice(first_user, first_user + len(rates))
        self._generators: list[Any] = [None] * n_cells
        self._states: list[Any] = [None] * n_cells
        self._last = np.zeros((n_cells, len(rates)), np.bool_)

    def restart(self, cell: int, key: int) -> None:
        self._generators[cell] = np.random.default_rng([key, self.users.start])
        self._states[cell] = None

    def write(self, cell: int, block: Flags) -> None:
        """Fill the class's columns of a block, whose first slot is the last block's last."""
        rng, state = self._generators[cell], self._states[cell]
        fresh, self._states[cell] = draw_arrivals(
            self.pattern, rng, len(block) - 1, self.rates, state
        )
        block[0, self.users], block[1:, self.users] = self._last[cell], fresh
        self._last[cell] = fresh[-1]


def patterned_arrivals(scenario: Scenario, n_cells: int) -> list[PatternedArrivals]:
    classes = []
    for users, first_user in (("rt", 0), ("nrt", scenario.n_rt)):
        pattern = part_of(scenario, f"{users}_traffic")
        rates = per_user(scenario, f"{users}_arrival_rate")
        if type(pattern) is not Bernoulli and len(rates):
            classes.append(PatternedArrivals(pattern, rates, first_user, n_cells))
    return classes
