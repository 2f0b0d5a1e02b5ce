"""What was read of a trace."""

from typing import NamedTuple

from ...numerics import Floats


class Source(NamedTuple):
    """What was understood of one file.

    Attributes:
        name: What messages call the file.
        columns: The titles of the columns that hold the readings.
        left_out: The titles of the columns that were not used.
        users: The name of each user.
        n_missing: The number of missing readings of each user.
    """

    name: str
    columns: list[str]
    left_out: list[str]
    users: list[str]
    n_missing: list[int]


class Recording(NamedTuple):
    """All readings of a trace, as linear values without gaps.

    Attributes:
        tables: Arrays of slots × series. The series of one table are in step with one another.
        digest: The SHA-256 of the tables, by which two traces are compared.
        notes: What the user should be warned of.
        sources: What was understood of each file.
    """

    tables: tuple[Floats, ...]
    digest: str
    notes: tuple[str, ...]
    sources: tuple[Source, ...] = ()
