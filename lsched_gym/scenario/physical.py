"""From a radio's units to the model's."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ..support.decibels import from_decibels
from ..support.validation import Number, Plain, Settings

AVG_POWER = 10.0
_Positive = Annotated[Number, Field(gt=0, description="a positive number")]
_Decibels = Annotated[Number, Field(ge=-150, le=150, description="a number from -150 to 150")]


class Physical(Settings):
    bandwidth_hz: _Positive
    slot_seconds: _Positive
    packet_bytes: _Positive
    avg_power_dbm: _Decibels
    max_power_dbm: _Decibels
    mean_snr_db: Annotated[
        _Decibels | tuple[_Decibels, ...],
        Plain,
        Field(description="a number from -150 to 150, or one for each user"),
    ]
    nrt_packet_bytes: Annotated[
        _Positive | tuple[_Positive, ...] | None,
        Plain,
        Field(description="a positive number, or one for each NRT user"),
    ] = None

    def fields(self, others: dict[str, Any]) -> dict[str, Any]:
        """A scenario's fields, with a packet as the unit of data and 10 as the mean power.

        In raw units the debts would take millions of slots to settle.
        """
        packet_nats = 8 * math.log(2) * self.packet_bytes
        fields: dict[str, Any] = {
            "packet_size": 1,
            "slot_duration": self.bandwidth_hz * self.slot_seconds / packet_nats,
            "avg_power": AVG_POWER,
            "max_power": AVG_POWER * from_decibels(self.max_power_dbm - self.avg_power_dbm),
            "mean_gain": from_decibels(self.mean_snr_db) / AVG_POWER,
        }
        if self.nrt_packet_bytes is not None:
            fields["nrt_batch"] = np.divide(self.nrt_packet_bytes, self.packet_bytes)
            if np.min(fields["nrt_batch"], initial=1) < 1:
                raise ValueError("nrt_packet_bytes must be at least packet_bytes.")
        if clash := fields.keys() & others.keys():
            raise ValueError(f"{min(clash)} follows from the physical values; do not give it too.")
        return fields | others
