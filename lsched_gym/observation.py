"""The observation: its space, and its way back to the model's units."""

from collections.abc import Mapping
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from .model.cell import Flags, Floats, Observations, Slots
from .model.encoding import decode
from .scenario.fields import Scenario, as_scenario, constants_of, longest_deadline

# The bounds do not depend on the scenario, so a model moves between cells of one size.
MAX_QUEUE = 1e38
_MAX_PEAK_RATE = 100.0


class _Parts(NamedTuple):
    rt_arrivals: Flags
    rt_debt: Floats
    rt_gains: Floats
    nrt_arrivals: Flags
    nrt_backlog: Floats
    nrt_gains: Floats
    power_debt: Floats


class State(_Parts):
    """An observation in the model's units. For a batch, each array has a leading axis.

    It unpacks into seven parts. `rt_waiting` is an attribute beside them.
    """

    _older: Flags | None = None

    @property
    def rt_waiting(self) -> Flags:
        """By RT user and age, whether a packet waits. Column 0 is `rt_arrivals`."""
        newest = np.asarray(self.rt_arrivals)[..., None]
        return newest if self._older is None else np.concatenate([newest, self._older], axis=-1)

    def _asdict(self) -> dict[str, Any]:
        """All that `reset` needs to restore it."""
        waiting = {} if self._older is None else {"rt_waiting": self.rt_waiting}
        return super()._asdict() | waiting

    def _replace(self, **parts: Any) -> Self:
        changed = super()._replace(**parts)
        changed._older = self._older
        return changed


def sizes_of(scenario: Scenario) -> list[int]:
    n_older = scenario.n_rt * (longest_deadline(scenario) - 1)
    return [scenario.n_rt] * 3 + [scenario.n_nrt] * 3 + [1, n_older]


def sections(scenario: Scenario) -> dict[str, slice]:
    """Where each part lies in an observation. There, `rt_waiting` lacks its column 0."""
    names = [name.replace("gains", "peak_rates") for name in (*State._fields, "rt_waiting")]
    edges = pairwise(accumulate(sizes_of(scenario), initial=0))
    return {name: slice(*edge) for name, edge in zip(names, edges, strict=True)}


def observation_space(scenario: Scenario) -> spaces.Space[Any]:
    bounds = np.array([1, MAX_QUEUE, _MAX_PEAK_RATE] * 2 + [MAX_QUEUE, 1], np.float32)
    high = np.repeat(bounds, sizes_of(scenario))
    return spaces.Box(np.zeros_like(high), high)


def as_batch(observation: ArrayLike, scenario: Scenario) -> tuple[Observations, tuple[int, ...]]:
    """Observations as rows, and the shape of the batch that they came in: () for one."""
    size = sum(sizes_of(scenario))
    try:
        if isinstance(observation, Mapping):  # from DictObservation
            parts = sections(scenario)
            observation = np.concatenate([observation[k] for k in parts if k in observation], -1)
        array = np.ascontiguousarray(observation, np.float32)
    except (TypeError, ValueError):
        raise TypeError(
            f"observation must be an array of {size} numbers, or a batch of them; got a "
            f"{type(observation).__name__} that is not (reset returns the pair obs, info)"
        ) from None
    if array.shape[-1] != size:
        raise ValueError(
            f"observation has shape {array.shape}, but a scenario with n_rt={scenario.n_rt} and "
            f"n_nrt={scenario.n_nrt} gives {size} numbers at a deadline of "
            f"{longest_deadline(scenario)}"
        )
    return array.reshape(-1, size), array.shape[:-1]


def state_of(slots: Slots, n_rt: int) -> State:
    """The named parts, as views of `slots`."""
    arrivals, gains, _, queues, older = slots
    rt = (arrivals[..., :n_rt], queues[..., :n_rt], gains[..., :n_rt])
    nrt = (arrivals[..., n_rt:], queues[..., n_rt:-1], gains[..., n_rt:])
    state = State(*rt, *nrt, queues[..., -1])
    if older.shape[-1]:
        state._older = older.reshape(*older.shape[:-1], n_rt, older.shape[-1] // n_rt)
    return state


def unpack(obs: ArrayLike, scenario: Any) -> State:
    """Turn one observation, or a batch, back into the model's units.

    The result has the attributes `rt_arrivals`, `rt_debt`, `rt_gains`, `nrt_arrivals`,
    `nrt_backlog`, `nrt_gains` and `power_debt`, into which it also unpacks, and `rt_waiting`:
    whether a packet waits, by RT user and age. Arrivals and `rt_waiting` are booleans.
    """
    scenario = as_scenario(scenario)
    rows, shape = as_batch(obs, scenario)
    slots = decode(constants_of(scenario), rows, scenario.max_power)
    shaped = Slots._make(part.reshape(*shape, part.shape[-1]) for part in slots)
    state = state_of(shaped, scenario.n_rt)
    return state if shape else state._replace(power_debt=state.power_debt[()])
