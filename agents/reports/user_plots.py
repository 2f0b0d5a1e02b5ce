"""Users as named points, on a map or against their prices."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.transforms import Bbox

from lsched_gym.numerics import Flags, Floats

from .plots import COLOURS

_MOST_LABELS = 40
# In points: a name goes above its marker, or else at the first of the other places that is free.
_PLACES = ((0, 8), (0, -9), (11, 0), (-11, 0), (0, 17), (0, -18))


def draw_users(panel: Any, spots: Floats, is_rt: Flags) -> None:
    panel.plot(*spots[is_rt].T, "s", color=COLOURS[1])
    panel.plot(*spots[~is_rt].T, "o", color=COLOURS[0])


def name_users(panel: Any, spots: Floats, names: Sequence[str]) -> None:
    # Equal users lie on one spot, where the first one's name stands for all.
    _, users = np.unique(spots, axis=0, return_index=True)
    if len(users) > _MOST_LABELS:
        return
    radius = 3 * panel.figure.dpi / 72  # of a marker, in pixels
    taken = [Bbox([at - radius, at + radius]) for at in panel.transData.transform(spots[users])]
    style = {"textcoords": "offset points", "ha": "center", "va": "center", "fontsize": 7}
    for user in users:
        label = panel.annotate(names[user], spots[user], _PLACES[0], in_layout=False, **style)
        for place in _PLACES:
            label.xyann = place
            if not label.get_window_extent().count_overlaps(taken):
                break
        taken.append(label.get_window_extent())
