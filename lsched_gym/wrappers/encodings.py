"""Converting between the environment's native actions and a single integer or real-valued scores.

A native (or "plain") action is a vector of integers, called *entries*. Its *layout* divides the
vector into named slices, called *segments*, and `segment.place` is the slice. A segment of integers
has one of three kinds:

    "count"  each entry is the number of packets to send to one real-time (RT) user
    "user"   each entry is the user to serve, counted from 1, or 0 for nobody; if the band is
             divided into sub-bands, there is one entry for each
    "index"  each entry is a position in a list of options: the transmit power levels, or the
             link's back-off margins

Each encoding class has the `space` that the agent acts in, `decode` to convert the agent's actions
to native ones, and `encode` for the reverse.
"""

import math
import reprlib
from collections import Counter
from decimal import Decimal
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from ..core.layout import ActionLayout, IntegerActions, Segment
from ..errors import InputValueError
from ..numerics import Flags, Floats, Integers
from ..numerics.rows import claim_for_packets, index_at, values_at_indices

_MAX_DISCRETE = 2**16  # the largest `Discrete` space that is offered
_MAX_PRINTED_IN_FULL = 10**40  # error messages print larger counts in scientific notation


class NumberEncoding:
    """Encodes an action as one mixed-radix integer, with one digit per entry.

    The first entry is the least significant digit. The base of each digit is the number of values
    that its entry can take.
    """

    def __init__(self, layout: IntegerActions) -> None:
        self._bases = layout.choices  # (entries,) the number of values of each entry
        self._n_actions = math.prod(self._bases.tolist())
        if self._n_actions > _MAX_DISCRETE:
            raise _too_many_actions(layout, self._n_actions)
        # For example, the bases (2, 3, 4) have the place values (1, 2, 6).
        self._place_values = np.cumprod([1, *self._bases[:-1]])
        self.space: spaces.Space[Any] = spaces.Discrete(self._n_actions)

    def decode(self, action: Any, batch_shape: tuple[int, ...]) -> Integers:
        """Convert integers to native actions.

        `batch_shape` is `()` for a single environment, and `(num_envs,)` for a vector environment.
        """
        array = np.asarray(action)
        if array.size != math.prod(batch_shape) or not self._are_actions(array):
            scope = " for each environment" if batch_shape else ""
            raise InputValueError(
                f"action must be a whole number from 0 to {self._n_actions - 1}{scope}; got "
                f"{reprlib.repr(action)}"
            )
        numbers = array.astype(np.int64).reshape(*batch_shape, 1)
        return np.asarray(numbers // self._place_values % self._bases)

    def _are_actions(self, array: NDArray[Any]) -> bool:
        if array.dtype.kind not in "iuf":  # signed integer, unsigned integer or float
            return False
        is_in_range = (array >= 0) & (array < self._n_actions)
        is_whole = array % 1 == 0
        return bool((is_in_range & is_whole).all())

    def encode(self, actions: Integers) -> NDArray[Any]:
        """Convert native actions, with shape (environments, entries), to one integer each."""
        # order="F" makes the first digit the least significant one.
        digits = tuple(actions.T)
        return np.asarray(np.ravel_multi_index(digits, self._bases.tolist(), order="F"))

    def masks(self, entry_masks: Flags) -> Flags:
        """Return the action mask of the integers: one is allowed if all of its digits are.

        Along its last axis, `entry_masks` concatenates the masks of the entries, each with one flag
        per possible value. The last axis of the result has one flag per integer.
        """
        batch_shape = entry_masks.shape[:-1]
        boundaries = self._bases.cumsum()[:-1]  # where one entry's mask ends and the next begins
        digit_masks = np.split(entry_masks, boundaries, axis=-1)
        is_allowed = digit_masks[0]
        # Add one digit at a time, as an outer product in which the new digit varies slowest.
        for digit_mask in digit_masks[1:]:
            combinations = digit_mask[..., :, None] & is_allowed[..., None, :]
            is_allowed = combinations.reshape(*batch_shape, -1)
        return is_allowed


def _too_many_actions(layout: IntegerActions, n_actions: int) -> InputValueError:
    """The error that gives the number of actions, and its factors, such as `2^30 × 3`."""
    factors = []
    for segment in layout:
        bases = layout.choices[segment.place].tolist()
        for base, n_entries in Counter(bases).items():
            factors.append(f"{base}^{n_entries}" if n_entries > 1 else str(base))
    count = str(n_actions) if n_actions < _MAX_PRINTED_IN_FULL else f"{Decimal(n_actions):.1e}"
    return InputValueError(
        f"DiscreteActions would have {count} actions ({' × '.join(factors)}), too many to learn: "
        f"the limit is {_MAX_DISCRETE}. Use fewer RT users, BoxActions, or the plain actions."
    )


class ScoreEncoding:
    """Encodes an action as real-valued scores from −1 to 1.

    A "count" entry has one score: the count is the score times the maximum count, rounded up, or 0
    for a negative score. A "user" entry has one score per user, and selects the user with the
    highest positive score. An "index" entry has one score, mapped linearly onto its options.
    """

    def __init__(self, layout: IntegerActions) -> None:
        # Pairs (segment, highest), where highest[i] is the largest value of the segment's entry i.
        # In a "user" or "index" segment all entries have the same range, so highest[0] serves all.
        self._segments = []
        for segment in layout:
            if segment.size:
                highest = layout.highest[segment.place].astype(np.int64)
                self._segments.append((segment, highest))

        score_segments = [_score_segment(segment, highest) for segment, highest in self._segments]
        n_scores = sum(segment.size for segment in score_segments)
        # The error message for an invalid action quotes this description of a valid one, such as
        # "8 finite numbers from -1 to 1, one for each user, then its back-off or power level".
        description = f"{n_scores} finite numbers from -1 to 1, one for each user"
        if any(segment.kind == "user" and segment.size > 1 for segment, _ in self._segments):
            description += " on each sub-band"
        if any(segment.kind == "index" for segment, _ in self._segments):
            description += ", then its back-off or power level"
        self._score_layout = ActionLayout(description, *score_segments)
        self.space = self._score_layout.space()

    def decode(self, action: Any, batch_shape: tuple[int, ...]) -> Integers:
        """Convert scores to native actions.

        `batch_shape` is `()` for a single environment, and `(num_envs,)` for a vector environment.
        """
        rows = self._score_layout.check(action, batch_shape)  # validated, as (environments, scores)
        scores_by_segment = self._score_layout.split(rows)
        entries = []
        for segment, highest in self._segments:
            scores = scores_by_segment[segment.name]
            if segment.kind == "count":
                entries.append(np.ceil(scores.clip(0, 1) * highest))
            elif segment.kind == "user":
                n_users = highest[0]
                user_scores = scores.reshape(len(rows), segment.size, n_users)
                # Choice 0 means nobody. It gets the score 0, so it wins if no user's is positive.
                choice_scores = np.insert(user_scores, 0, values=0, axis=2)
                entries.append(choice_scores.argmax(axis=2))
            else:  # "index": round the score to the nearest option
                n_values = highest[0] + 1
                entries.append(index_at(scores, n_values))
        return np.hstack(entries).astype(np.int64).reshape(*batch_shape, -1)

    def encode(self, actions: Integers) -> NDArray[Any]:
        """Convert native actions, with shape (environments, entries), to equivalent scores."""
        scores: list[NDArray[Any]] = []
        for segment, highest in self._segments:
            entries = actions[:, segment.place]
            if segment.kind == "count":
                scores.append(_counts_to_scores(entries, max_counts=highest))
            elif segment.kind == "user":
                users = np.arange(1, highest[0] + 1)
                is_chosen = entries[..., None] == users
                scores.append(np.where(is_chosen, 1, -1).reshape(len(actions), -1))
            else:  # "index": map the indices onto evenly spaced scores from -1 to 1
                n_values = highest[0] + 1
                scores.append(values_at_indices(entries, n_values))
        return np.hstack(scores).astype(np.float32)


def _score_segment(native: Segment, highest: Integers) -> Segment:
    """Return the segment of real-valued scores that encodes a segment of the native action."""
    shape = native.shape
    if native.kind == "user":
        n_users = highest[0]  # users count from 1
        shape = (*native.shape, n_users)
    return Segment(native.name, native.owner, kind="real", shape=shape)


def _counts_to_scores(counts: Integers, max_counts: Integers) -> Floats:
    """Return, for each packet count, a score that decodes to that count.

    The score is −1 for no packets, 1 for the maximum, and (count − 0.5) / maximum in between.
    """
    # The simulator calls such a score a "claim". `claim_for_packets` converts one count at a time.
    convert_each = np.vectorize(claim_for_packets, otypes=[float])
    scores: Floats = convert_each(counts, max_counts)
    return scores
