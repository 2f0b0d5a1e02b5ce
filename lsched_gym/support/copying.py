"""Copying and unpickling objects whose arrays are written to by compiled code."""

from typing import Any

import numpy as np


def _own(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return np.array(value, order="C")
    return list(map(_own, value)) if type(value) is list else value


class OwnsArrays:
    """A copy gets arrays of its own: joblib may restore them read-only, or mapped to a file."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: _own(value) for name, value in state.items()})
