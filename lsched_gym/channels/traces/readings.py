"""What was read of a trace."""

from typing import NamedTuple

from ...numerics import Floats


class Source(NamedTuple):
    """What was understood of one file."""

    name: str
    columns: list[str]  # of the readings
    left_out: list[str]
    users: list[str]
    n_missing: list[int]  # for each user


class Recording(NamedTuple):
    tables: tuple[Floats, ...]  # each slots × series, in step with one another
    digest: str
    notes: tuple[str, ...]  # what the user should be warned of
    sources: tuple[Source, ...] = ()
