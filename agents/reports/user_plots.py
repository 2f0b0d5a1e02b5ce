"""Draw radio users as labelled points in a scatter plot, such as a map of the cell.

RT and NRT stand for real-time and non-real-time users. `spots` holds the users' (x, y) positions in
the data coordinates of the panel, which is a matplotlib `Axes`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.transforms import Bbox

from lsched_gym.numerics import Flags, Floats

from .plots import COLOURS

_MAX_LABELS = 40
_MARKER_RADIUS = 3  # in points
_POINTS_PER_INCH = 72
# The (x, y) offsets of a label from its marker, in points, in order of preference.
_LABEL_OFFSETS = ((0, 8), (0, -9), (11, 0), (-11, 0), (0, 17), (0, -18))


def draw_users(panel: Any, spots: Floats, is_rt: Flags) -> None:
    """Draw RT users as squares and NRT users as circles. `spots` is users × 2."""
    x, y = spots.T
    panel.plot(x[is_rt], y[is_rt], "s", color=COLOURS[1])
    panel.plot(x[~is_rt], y[~is_rt], "o", color=COLOURS[0])


def name_users(panel: Any, spots: Floats, names: Sequence[str]) -> None:
    """Write each user's name beside its spot, where it hides no marker and no other name.

    `spots` is users × 2. With too many different spots, no names are written.
    """
    # Identical users share one position, which is labelled with the name of the first of them.
    _distinct_spots, labelled_users = np.unique(spots, axis=0, return_index=True)
    if len(labelled_users) > _MAX_LABELS:
        return

    # Overlaps are tested in pixels. At first, only the markers occupy space.
    radius = _MARKER_RADIUS * panel.figure.dpi / _POINTS_PER_INCH
    centres = panel.transData.transform(spots[labelled_users])
    occupied_boxes = [
        Bbox.from_extents(x - radius, y - radius, x + radius, y + radius) for x, y in centres
    ]

    style = {"textcoords": "offset points", "ha": "center", "va": "center", "fontsize": 7}
    for user in labelled_users:
        label = panel.annotate(
            names[user], xy=spots[user], xytext=_LABEL_OFFSETS[0], in_layout=False, **style
        )
        # Move the label until it overlaps nothing. If no offset is free, it stays at the last.
        for offset in _LABEL_OFFSETS:
            label.xyann = offset  # matplotlib's name for the position of the text
            if not label.get_window_extent().count_overlaps(occupied_boxes):
                break
        occupied_boxes.append(label.get_window_extent())
