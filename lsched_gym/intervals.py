"""Confidence intervals."""

import numpy as np
from numpy.typing import ArrayLike


def half_width(samples: ArrayLike) -> float | None:
    """Half the width of Student's 95% interval for the mean."""
    from scipy.special import stdtrit

    values = np.asarray(samples)
    if len(values) < 2:
        return None
    return float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / np.sqrt(len(values)))
