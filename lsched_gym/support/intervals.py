"""Confidence intervals."""

import numpy as np
from numpy.typing import ArrayLike


def half_width(samples: ArrayLike, risk: float = 0.05) -> float | None:
    """Half the width of Student's interval for the mean; by default the 95% one."""
    from scipy.special import stdtrit

    values = np.asarray(samples)
    if len(values) < 2:
        return None
    return float(stdtrit(len(values) - 1, 1 - risk / 2) * values.std(ddof=1) / np.sqrt(len(values)))
