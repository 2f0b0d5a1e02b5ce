"""Translating between an environment's own actions and one number, or real scores.

An environment's own action is a vector of whole numbers, its entries, in named segments. A segment
holds counts of packets, choices of a user, or indices such as a link's back-off. Each encoding has
the `space` that an agent acts in, `decode` for the agent's actions, and `encode` for the way back.
"""

import math
import reprlib
from collections import Counter
from decimal import Decimal
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from ..core.layout import ActionLayout, WholeActions
from ..errors import InputError
from ..numerics import Flags, Integers
from ..numerics.rows import claim_for, index_at, values_of

_MAX_DISCRETE = 2**16
_MAX_SPELT_OUT = 10**40  # a larger number of actions is given as a power of ten


class NumberEncoding:
    """An action as one number, whose digits are the entries, the first entry being the lowest.

    Each digit has a base of its own: the number of values that its entry can take.
    """

    def __init__(self, layout: WholeActions) -> None:
        self._bases = layout.choices
        self._n_actions = math.prod(self._bases.tolist())
        if self._n_actions > _MAX_DISCRETE:
            raise _too_many_actions(layout, self._n_actions)
        self._place_values = self._bases.cumprod() // self._bases
        self.space: spaces.Space[Any] = spaces.Discrete(self._n_actions)

    def decode(self, action: Any, batch_shape: tuple[int, ...]) -> Integers:
        """The entries of each number. `batch_shape` is () for one, or (environments,)."""
        array = np.asarray(action)
        if array.size != math.prod(batch_shape) or not self._are_actions(array):
            scope = " for each environment" if batch_shape else ""
            raise InputError(
                f"action must be a whole number from 0 to {self._n_actions - 1}{scope}; got "
                f"{reprlib.repr(action)}"
            )
        numbers = array.astype(np.int64).reshape(*batch_shape, 1)
        return np.asarray(numbers // self._place_values % self._bases)

    def _are_actions(self, array: NDArray[Any]) -> bool:
        if array.dtype.kind not in "iuf":
            return False
        is_in_range = (array >= 0) & (array < self._n_actions)
        is_whole = array % 1 == 0
        return bool((is_in_range & is_whole).all())

    def encode(self, actions: Integers) -> NDArray[Any]:
        """The number of each action, given as environments × entries."""
        digits = tuple(actions.T)
        return np.asarray(np.ravel_multi_index(digits, self._bases.tolist(), order="F"))

    def masks(self, entry_masks: Flags) -> Flags:
        """Whether each number is allowed, which it is if all of its digits are.

        The last axis of `entry_masks` has a flag for each value of each entry, one entry after
        another. That of the result has a flag for each number.
        """
        batch_shape = entry_masks.shape[:-1]
        entry_starts = self._bases.cumsum()[:-1]
        is_allowed, *higher_digits = np.split(entry_masks, entry_starts, axis=-1)
        for digit_mask in higher_digits:
            combinations = digit_mask[..., :, None] & is_allowed[..., None, :]
            is_allowed = combinations.reshape(*batch_shape, -1)
        return is_allowed


def _too_many_actions(layout: WholeActions, n_actions: int) -> InputError:
    """The error that gives the number of actions, and its factors, such as `2^30 × 3`."""
    factors = []
    for segment in layout:
        bases = layout.choices[segment.place].tolist()
        for base, n_entries in Counter(bases).items():
            factors.append(f"{base}^{n_entries}" if n_entries > 1 else str(base))
    count = str(n_actions) if n_actions < _MAX_SPELT_OUT else f"{Decimal(n_actions):.1e}"
    return InputError(
        f"DiscreteActions would have {count} actions ({' × '.join(factors)}), too many to learn: "
        f"the limit is {_MAX_DISCRETE}. Use fewer RT users, BoxActions, or the plain actions."
    )


class ScoreEncoding:
    """An action as scores from −1 to 1.

    A count has one score, which is the share of its highest value, rounded up. A choice of a user
    has a score for each user, and the highest wins. An index has one score, which spans its values.
    """

    def __init__(self, layout: WholeActions) -> None:
        # Each segment of the environment's action, with the highest value of each of its entries.
        self._segments = []
        score_segments = []
        for segment in layout:
            if not segment.size:
                continue
            highest = layout.highest[segment.place].astype(np.int64)
            self._segments.append((segment, highest))
            shape = segment.shape
            if segment.kind == "user":
                n_users = highest[0]
                shape = (*shape, n_users)
            score_segments.append(segment._replace(shape=shape, highest=1))

        n_scores = sum(segment.size for segment in score_segments)
        description = f"{n_scores} finite numbers from -1 to 1, one for each user"
        if any(segment.kind == "index" for segment in score_segments):
            description += ", then its back-off"
        self._score_layout = ActionLayout(description, *score_segments)
        self.space = self._score_layout.space()

    def decode(self, action: Any, batch_shape: tuple[int, ...]) -> Integers:
        """The entries that scores stand for. `batch_shape` is () for one, or (environments,)."""
        rows = self._score_layout.check(action, batch_shape)
        scores_by_segment = self._score_layout.split(rows)
        entries = []
        for segment, highest in self._segments:
            scores = scores_by_segment[segment.name]
            if segment.kind == "count":
                entries.append(np.ceil(scores.clip(0, 1) * highest))
            elif segment.kind == "user":
                n_users = highest[0]
                user_scores = scores.reshape(len(rows), segment.size, n_users)
                # Choice 0 is nobody. With a score of 0, it wins unless a user's is above that.
                choice_scores = np.insert(user_scores, 0, values=0, axis=2)
                entries.append(choice_scores.argmax(axis=2))
            else:
                n_values = highest[0] + 1
                entries.append(index_at(scores, n_values))
        return np.hstack(entries).astype(np.int64).reshape(*batch_shape, -1)

    def encode(self, actions: Integers) -> NDArray[Any]:
        """Scores that decode to these actions, which are environments × entries."""
        scores = []
        for segment, highest in self._segments:
            entries = actions[:, segment.place]
            if segment.kind == "count":
                scores_of_counts = np.vectorize(claim_for, otypes=[float])
                scores.append(scores_of_counts(entries, highest))
            elif segment.kind == "user":
                users = np.arange(1, highest[0] + 1)
                is_chosen = entries[..., None] == users
                scores.append(np.where(is_chosen, 1, -1).reshape(len(actions), -1))
            else:
                n_values = highest[0] + 1
                scores.append(values_of(entries, n_values))
        return np.hstack(scores).astype(np.float32)
