"""The result of reading a channel trace. A *reading* is one measured gain or SNR."""

from typing import NamedTuple

from ...numerics import Floats


class Source(NamedTuple):
    """A description of how one file of a trace was interpreted.

    Attributes:
        name: The file's name in messages.
        columns: The columns that hold the readings, each as its quoted name or its position.
        left_out: The columns that were not used, each as its quoted name or its position.
        users: The name of each user.
        n_missing: The number of missing readings of each user.
    """

    name: str
    columns: list[str]
    left_out: list[str]
    users: list[str]
    n_missing: list[int]


class Recording(NamedTuple):
    """All readings of a trace, as linear values (not dB), with missing ones filled in.

    Attributes:
        tables: Arrays with one row per time slot and one column per user, or per sub-band of a
            single user. A table's columns were recorded together, and are replayed together.
        digest: The SHA-256 of the tables, by which two traces are compared.
        notes: Warnings to show, for example about missing readings.
        sources: How each file was interpreted.
    """

    tables: tuple[Floats, ...]
    digest: str
    notes: tuple[str, ...]
    sources: tuple[Source, ...] = ()
