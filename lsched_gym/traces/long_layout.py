"""One row a user and time, turned into a series for each user."""

import re

import numpy as np

from ..model.cell import Integers
from . import labels
from .sheet import Series, Sheet


def _number_users(sheet: Sheet, user: int) -> tuple[Integers, list[str]]:
    """Each row's user, in rising order if they are numbers, else in order of appearance."""
    cells = sheet.cells(user)
    is_text = sheet.is_text(user)
    if (blank := cells == "" if is_text else np.isnan(cells)).any():
        raise ValueError(f"{sheet.place(int(blank.argmax()), user)}: the user is missing")
    names, firsts, users = np.unique(cells, return_index=True, return_inverse=True)
    order = firsts.argsort() if is_text else np.arange(len(names))
    return order.argsort()[users], [str(name).removesuffix(".0") for name in names[order]]


def _clocks(sheet: Sheet) -> list[int]:
    """The time columns that have a value in every row."""
    named = [column for column, label in enumerate(sheet.labels) if labels.names_a_clock(label)]
    return [each for each in named if sheet.is_text(each) or np.isfinite(sheet.numbers(each)).all()]


def _slots_by_time(sheet: Sheet, users: Integers) -> Integers | None:
    """Each row's slot, if a time column shows the users reporting together, a few gaps aside."""
    n_users = users.max() + 1
    for column in _clocks(sheet):
        _, firsts, slots = np.unique(sheet.cells(column), return_index=True, return_inverse=True)
        is_single = len(np.unique(slots * n_users + users)) == len(users)
        if is_single and len(users) > 0.6 * len(firsts) * n_users:
            # Text does not sort as time does, and a frame number wraps round.
            is_counter = re.search("frame|sfn|tti|seq", sheet.labels[column].casefold())
            by_appearance = firsts.argsort().argsort()
            return by_appearance[slots] if is_counter or sheet.is_text(column) else slots
    return None


def by_user(sheet: Sheet, column: int, user: int) -> list[Series]:
    users, names = _number_users(sheet, user)
    readings = np.append(sheet.numbers(column), np.nan)  # row −1 is a gap

    def series(rows: Integers, whose: list[str]) -> Series:
        def place(slot: int, index: int) -> str:
            row = rows[slot, index] if rows[slot, index] >= 0 else rows[:, index].max()
            return f"{sheet.place(int(row), column)} (user {whose[index]})"

        return Series(readings[rows], place)

    if (slots := _slots_by_time(sheet, users)) is not None:
        rows = np.full((slots.max() + 1, len(names)), -1)
        rows[slots, users] = np.arange(len(users))
        return [series(rows, names)]
    logs = np.split(users.argsort(kind="stable"), np.bincount(users).cumsum()[:-1])
    if len({len(log) for log in logs}) == 1:
        rows = np.column_stack(logs)
        if any(
            ((times := sheet.cells(each)[rows]) != times[:, :1]).any() for each in _clocks(sheet)
        ):
            sheet.notes += (f"{sheet.name}: its users' times differ, so rows are paired in order.",)
        return [series(rows, names)]
    fewest, most = min(map(len, logs)), max(map(len, logs))
    sheet.notes += (
        f"{sheet.name}: its {len(logs)} users have from {fewest} to {most} rows and no common "
        "times, so each is replayed on its own.",
    )
    return [series(log[:, None], [name]) for log, name in zip(logs, names, strict=True)]
