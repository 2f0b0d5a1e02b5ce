"""Index tables that locate each user's inputs in an observation of the paper's single-cell model.

An observation is a flat vector of named segments, and a *column* is an index into that vector. Each
table here has a row for each user, so `observation[table]` gathers each user's inputs. They feed a
policy network whose weights are shared between users.

RT users are the real-time users, whose packets have deadlines, and NRT users are the others. A
user's "peak rate" is its rate at full power, and stands for its channel in the observation.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from lsched_gym.core.layout import Segment
from lsched_gym.numerics import Integers
from lsched_gym.paper.envs.layouts import observation_layout_of
from lsched_gym.paper.step.records import Constants


def _user_columns(segments: Iterable[Segment], constants: Constants) -> tuple[Integers, Integers]:
    """The columns of these segments: (RT users, entries) and (NRT users, entries).

    A segment's `owner` says which users have entries in it, and its `columns` have a row for each
    of those users. A "shared" segment is a single entry for the whole cell, such as the power
    budget's virtual queue, and its column appears in every user's row.
    """
    # The empty first blocks give the results the right shape even if no segment adds to them.
    rt_columns: list[Integers] = [np.empty((constants.n_rt, 0), int)]
    nrt_columns: list[Integers] = [np.empty((constants.n_nrt, 0), int)]
    for segment in segments:
        if segment.owner == "rt":
            rt_columns.append(segment.columns)
        elif segment.owner == "nrt":
            nrt_columns.append(segment.columns)
        elif segment.owner == "all":
            rt_columns.append(segment.columns[: constants.n_rt])
            nrt_columns.append(segment.columns[constants.n_rt :])
        elif segment.owner == "shared":
            shared_column = segment.columns.item()
            rt_columns.append(np.full(constants.n_rt, shared_column))
            nrt_columns.append(np.full(constants.n_nrt, shared_column))
    return np.column_stack(rt_columns), np.column_stack(nrt_columns)


def feature_columns(constants: Constants, deadlines: Sequence[int]) -> tuple[Integers, Integers]:
    """The columns of each user's inputs: (RT users, inputs) and (NRT users, inputs).

    An RT user's first inputs say whether it has a packet with 1, 2, … slots left, up to the longest
    deadline. Beyond its own deadline they point one column past the observation's end, where the
    network appends a 0 for "no packet". The other inputs follow in the observation's order.
    """
    layout = observation_layout_of(constants)
    packet_segments = []
    other_segments = []
    for segment in layout:
        if segment.owner == "rt" and segment.kind == "flag":  # 1 where a packet waits
            packet_segments.append(segment)
        else:
            other_segments.append(segment)

    # The observation orders a user's packet flags by age. Reversing them orders them by slots left.
    columns_by_age, _ = _user_columns(packet_segments, constants)
    no_packet_column = layout.size
    columns_by_slots_left = np.full(columns_by_age.shape, no_packet_column)
    for user, deadline in enumerate(deadlines):
        columns_by_slots_left[user, :deadline] = np.flip(columns_by_age[user, :deadline])

    rt_columns, nrt_columns = _user_columns(other_segments, constants)
    return np.hstack([columns_by_slots_left, rt_columns]), nrt_columns


def history_columns(constants: Constants) -> Integers:
    """Return the (users, 1 + history) columns of each user's peak rates, newest first."""
    rate_segments = [
        segment for segment in observation_layout_of(constants) if segment.kind == "peak rate"
    ]
    rt_columns, nrt_columns = _user_columns(rate_segments, constants)
    return np.vstack([rt_columns, nrt_columns])


def with_differences(observations: Any, columns: Any) -> Any:
    """Replace each user's earlier peak rates by finite differences.

    A user's rates r0, r1, r2, r3, … (newest first) are so nearly equal that a network hardly learns
    their trend. So they become r0, d0, d0 − d1, d1 − d2, …, where d0 = r0 − r1, d1 = r1 − r2, etc.

    Args:
        observations: (rows, size of an observation), as an array or a tensor. It is not changed.
        columns: (users, 1 + history) the columns of r0, r1, …, from `history_columns`.

    Returns:
        Observations of the same shape and type.
    """
    has_history = columns.shape[1] > 1
    if not has_history:
        return observations
    rates = observations[:, columns]
    first_differences = rates[..., :-1] - rates[..., 1:]
    second_differences = first_differences[..., :-1] - first_differences[..., 1:]
    result = 1 * observations  # makes a copy; arrays and torch tensors share no method for that
    result[:, columns[:, 1]] = first_differences[..., 0]
    result[:, columns[:, 2:]] = second_differences
    return result
