"""A table of a trace, before it is known what its columns mean."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..model.records import Floats, Integers

MAX_BYTES = 10**9
MAX_FIELDS = 50_000_000
IF_MISSING = ". If it means no reading, give it as missing="


class Series(NamedTuple):
    values: Floats  # slots × series, NaN where missing
    place: Callable[[int, int], str]  # where a value stands in its file
    names: list[str]


def check_size(name: str, n_fields: int) -> None:
    if n_fields > MAX_FIELDS:
        raise ValueError(
            f"{name} is too large: {n_fields:,} fields, and the limit is {MAX_FIELDS:,}"
        )


class Sheet(ABC):
    """Rows and columns, with a label for each column: empty if it has none."""

    name: str
    labels: list[str]
    may_have_clock = True
    quantity = ""  # the name of the whole table, if it is one variable
    notes: tuple[str, ...] = ()

    @abstractmethod
    def numbers(self, column: int) -> Floats:
        """A column's values, NaN where missing. Text among them is an error."""

    @abstractmethod
    def fields(self, column: int) -> NDArray[Any]:
        """A column's values, whatever they are."""

    @abstractmethod
    def is_text(self, column: int) -> bool: ...

    @abstractmethod
    def line(self, row: int) -> str: ...

    def identities(self, column: int) -> NDArray[Any]:
        """`fields`, but as text if two that differ would be the same number."""
        return self.fields(column)

    def holds_times(self, column: int) -> bool:
        """Whether its type says so, whatever its label."""
        return False

    def title(self, column: int) -> str:
        return repr(self.labels[column][:60]) if self.labels[column] else str(column)

    def place(self, row: int, column: int) -> str:
        return f"{self.name}, column {self.title(column)}, {self.line(row)}"


class ArraySheet(Sheet):
    def __init__(
        self, name: str, array: NDArray[Any], labels: list[str], may_have_clock: bool
    ) -> None:
        if array.dtype.kind not in "biuf" or array.ndim not in (1, 2) or not array.size:
            hint = " (for complex amplitudes h, give abs(h)**2)" if array.dtype.kind == "c" else ""
            raise ValueError(
                f"{name} must be real numbers{hint}, slots × users, or else a file or a list of "
                f"files; got {array.dtype} of shape {array.shape}"
            )
        check_size(name, array.size)
        self.name, self.may_have_clock = name, may_have_clock
        self._array = array.reshape(len(array), -1)
        self.labels = labels or [""] * self._array.shape[1]

    def numbers(self, column: int) -> Floats:
        return np.array(self._array[:, column], np.float64)

    def fields(self, column: int) -> Floats:
        return self.numbers(column)

    def is_text(self, column: int) -> bool:
        return False

    def line(self, row: int) -> str:
        return f"row {row}"


class SomeRows(Sheet):
    """The rows of another sheet that `where` keeps."""

    def __init__(self, whole: Sheet, rows: Integers) -> None:
        self._whole, self._rows = whole, rows
        self.name, self.labels, self.notes = whole.name, whole.labels, whole.notes
        self.may_have_clock = whole.may_have_clock

    def numbers(self, column: int) -> Floats:
        return self._whole.numbers(column)[self._rows]

    def fields(self, column: int) -> NDArray[Any]:
        return self._whole.fields(column)[self._rows]

    def identities(self, column: int) -> NDArray[Any]:
        return self._whole.identities(column)[self._rows]

    def is_text(self, column: int) -> bool:
        return self._whole.is_text(column)

    def holds_times(self, column: int) -> bool:
        return self._whole.holds_times(column)

    def line(self, row: int) -> str:
        return self._whole.line(int(self._rows[row]))
