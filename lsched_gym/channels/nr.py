"""The rate tables of 5G NR, from 3GPP TS 38.214.

Each rate is a spectral efficiency in bits per resource element. A resource element is one
subcarrier during one OFDM symbol.
"""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ..numerics import Floats
from ..support.validation import Number, Plain


def _efficiencies(code_rates_by_modulation: dict[int, tuple[float, ...]]) -> tuple[float, ...]:
    """Return the spectral efficiency of each entry of a table.

    As in the standard, each key is a modulation order in bits per symbol (2 is QPSK, 8 is 256QAM),
    and its values are code rates multiplied by 1024.
    """
    efficiencies = []
    for bits_per_symbol, code_rates in code_rates_by_modulation.items():
        for code_rate in code_rates:
            efficiencies.append(bits_per_symbol * code_rate / 1024)
    return tuple(efficiencies)


# The modulation and coding schemes (MCS) among which a scheduler chooses.
MCS_TABLES = {
    "nr-64qam": _efficiencies(
        {
            2: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
            4: (340, 378, 434, 490, 553, 616, 658),
            6: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
        }
    ),
    "nr-256qam": _efficiencies(
        {
            2: (120, 193, 308, 449, 602),
            4: (378, 434, 490, 553, 616, 658),
            6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
            8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
        }
    ),
}
# The channel quality indicators (CQI) 0 to 15 that a user reports. Table 1 goes up to 64QAM, and
# table 2 up to 256QAM. An index of 0 means no signal.
CQI_TABLES = {
    1: _efficiencies(
        {
            2: (0, 78, 120, 193, 308, 449, 602),
            4: (378, 490, 616),
            6: (466, 567, 666, 772, 873, 948),
        }
    ),
    2: _efficiencies(
        {
            2: (0, 78, 193, 449),
            4: (378, 490, 616),
            6: (466, 567, 666, 772, 873),
            8: (711, 797, 885, 948),
        }
    ),
}

MAX_ENTRIES = 256  # the maximum length of a custom rate table
_Efficiency = Annotated[Number, Field(ge=1e-3, le=40)]
_CustomTable = Annotated[tuple[_Efficiency, ...], Field(min_length=1, max_length=MAX_ENTRIES)]
# The type of a scenario's `mcs` field: a built-in table's name, a custom table, or None.
Mcs = Annotated[
    Literal["nr-64qam", "nr-256qam"] | _CustomTable | None,
    Plain,  # also accepts NumPy values, and a list in place of a tuple
    Field(
        description=f'None, "nr-64qam", "nr-256qam", or up to {MAX_ENTRIES} rates from 0.001 to 40'
    ),
]


def mcs_rates(mcs: Mcs) -> Floats:
    """Return a table's distinct rates in ascending order; empty for None (any rate is allowed)."""
    if mcs is None:
        return np.empty(0)
    rates = MCS_TABLES[mcs] if isinstance(mcs, str) else mcs
    return np.unique(np.array(rates, np.float64))
