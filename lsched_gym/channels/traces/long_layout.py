"""One row a user and time, turned into a series for each user."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...errors import InputError
from ...numerics import Integers
from . import labels
from .sheet import USE_PANDAS, Series, Sheet


def numbered(columns: Sequence[NDArray[Any]]) -> Integers:
    """A number from 0 for each distinct row, in the rows' sorted order."""
    numbers: Integers = np.unique(columns[0], return_inverse=True)[1]
    for column in columns[1:]:
        distinct, places = np.unique(column, return_inverse=True)
        numbers = np.unique(numbers * len(distinct) + places, return_inverse=True)[1]
    return numbers


def _ranks(sheet: Sheet, column: int) -> tuple[Integers, NDArray[Any]]:
    """In rising order if the fields are numbers, else in order of appearance; and the values."""
    fields = sheet.identities(column)
    is_text = fields.dtype.kind == "U"
    if (blank := fields == "" if is_text else np.isnan(fields)).any():
        raise InputError(f"{sheet.place(int(blank.argmax()), column)}: the user is missing")
    names, firsts, places = np.unique(fields, return_index=True, return_inverse=True)
    order = firsts.argsort() if is_text else np.arange(len(names))
    return order.argsort()[places], names[order]


def number_users(sheet: Sheet, columns: Sequence[int]) -> tuple[Integers, list[str]]:
    """Each row's user, and the users' names."""
    ranks, values = zip(*(_ranks(sheet, column) for column in columns), strict=True)
    users = numbered(ranks) if ranks[1:] else ranks[0]
    rows = np.empty(users.max() + 1, np.int64)
    rows[users] = np.arange(len(users))
    parts = [each[rank[rows]].tolist() for rank, each in zip(ranks, values, strict=True)]
    names = zip(*parts, strict=True)
    return users, ["/".join(str(part).removesuffix(".0") for part in name) for name in names]


def clocks(sheet: Sheet) -> list[int]:
    """The time columns that have a value in every row."""
    named = [
        column
        for column, label in enumerate(sheet.labels)
        if sheet.holds_times(column) or labels.names_a_clock(label)
    ]
    times = {column: sheet.fields(column) for column in named}
    return [k for k in named if times[k].dtype.kind == "U" or np.isfinite(times[k]).all()]


def _readings_as_times(times: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """Keys that may sort the times: as dates, month or day first, and then by their numbers."""
    texts = pd.Series(times).astype(str)
    for dayfirst in (False, True) if times.dtype.kind == "U" else ():
        dates = pd.to_datetime(texts, "coerce", dayfirst, utc=True, format="mixed")
        yield from [] if dates.isna().any() else [dates.astype("int64").to_numpy()]
    yield np.array(texts.str.replace(r"(?<![.\d])\d+", lambda n: n[0].zfill(20), regex=True), str)


def _slots_by_time(sheet: Sheet, users: Integers) -> Integers | None:
    """Each row's slot, if a time column shows that the users mostly report together."""
    n_users = users.max() + 1
    for column in clocks(sheet):
        if not (sheet.is_text(column) or sheet.holds_times(column)):
            sheet.numbers(column)  # which refuses a row of text among the times
        times, firsts, slots = np.unique(sheet.fields(column), True, True)
        is_single = len(np.unique(slots * n_users + users)) == len(users)
        if is_single and len(users) > 0.6 * len(times) * n_users:
            if times.dtype.kind != "U" and not labels.names_a_counter(sheet.labels[column]):
                return slots
            # Text does not sort as time does, and a frame number wraps round. So take the first
            # reading of the column under which every user's rows are in order.
            rows = users.argsort(kind="stable")
            for keys in (*_readings_as_times(times), firsts):
                ranks: Integers = keys.argsort(kind="stable").argsort()[slots]
                if (np.diff(ranks[rows]) > 0)[np.diff(users[rows]) == 0].all():
                    return ranks
            raise InputError(f"{sheet.place(0, column)}: the times are out of order. {USE_PANDAS}")
    return None


def by_user(sheet: Sheet, column: int, users: Integers, names: list[str]) -> list[Series]:
    readings = np.append(sheet.numbers(column), np.nan)  # row −1 is a gap

    def series(rows: Integers, whose: list[str]) -> Series:
        def place(slot: int, index: int) -> str:
            row = rows[slot, index] if rows[slot, index] >= 0 else rows[:, index].max()
            return f"{sheet.place(int(row), column)} (user {whose[index]})"

        return Series(readings[rows], place, whose)

    if (slots := _slots_by_time(sheet, users)) is not None:
        rows = np.full((slots.max() + 1, len(names)), -1)
        rows[slots, users] = np.arange(len(users))
        return [series(rows, names)]
    logs = np.split(users.argsort(kind="stable"), np.bincount(users).cumsum()[:-1])
    if len({len(log) for log in logs}) == 1:
        rows = np.column_stack(logs)
        times = (sheet.fields(each)[rows] for each in clocks(sheet))
        if any((each != each[:, :1]).any() for each in times):
            sheet.notes += (f"{sheet.name}: its users' times differ, so rows are paired in order.",)
        return [series(rows, names)]
    fewest, most = min(map(len, logs)), max(map(len, logs))
    sheet.notes += (
        f"{sheet.name}: its {len(logs)} users have from {fewest} to {most} rows, and each "
        "covers only a part of the times, so each is replayed on its own.",
    )
    return [series(log[:, None], [name]) for log, name in zip(logs, names, strict=True)]
