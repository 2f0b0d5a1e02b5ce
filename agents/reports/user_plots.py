"""Users as named points, on a map or against their prices."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.transforms import Bbox

from lsched_gym.numerics import Flags, Floats

from .plots import COLOURS

_MOST_LABELS = 40
_MARKER_RADIUS = 3  # in points
_POINTS_PER_INCH = 72
# In points: a name goes above its marker, or else at the first of the other places that is free.
_PLACES = ((0, 8), (0, -9), (11, 0), (-11, 0), (0, 17), (0, -18))


def draw_users(panel: Any, spots: Floats, is_rt: Flags) -> None:
    """Draw RT users as squares and NRT users as circles. `spots` is users × 2."""
    panel.plot(*spots[is_rt].T, "s", color=COLOURS[1])
    panel.plot(*spots[~is_rt].T, "o", color=COLOURS[0])


def name_users(panel: Any, spots: Floats, names: Sequence[str]) -> None:
    """Write each user's name beside its spot, where it hides no marker and no other name.

    `spots` is users × 2. With too many different spots, no names are written.
    """
    # Equal users lie on one spot, where the first one's name stands for all.
    _, users = np.unique(spots, axis=0, return_index=True)
    if len(users) > _MOST_LABELS:
        return

    # These are in pixels.
    radius = _MARKER_RADIUS * panel.figure.dpi / _POINTS_PER_INCH
    centres = panel.transData.transform(spots[users])
    occupied_boxes = [Bbox([centre - radius, centre + radius]) for centre in centres]

    style = {"textcoords": "offset points", "ha": "center", "va": "center", "fontsize": 7}
    for user in users:
        label = panel.annotate(names[user], spots[user], _PLACES[0], in_layout=False, **style)
        for place in _PLACES:
            label.xyann = place
            if not label.get_window_extent().count_overlaps(occupied_boxes):
                break
        occupied_boxes.append(label.get_window_extent())
