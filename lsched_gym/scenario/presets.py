"""Named scenarios. Results are published under these names, so their fields never change."""

from typing import Any, NamedTuple


class Preset(NamedTuple):
    summary: str
    fields: dict[str, Any]


_NEAR_THEN_FAR = (2.0,) * 5 + (0.5,) * 5

PRESETS = {
    "default": Preset("10 + 10 equal users, Rayleigh fading", {}),
    "small": Preset("4 + 4 users", {"n_rt": 4, "n_nrt": 4, "slot_duration": 2}),
    "large": Preset("100 + 100 users", {"n_rt": 100, "n_nrt": 100, "slot_duration": 50}),
    "low-delay": Preset("short buffers: queue_threshold 10", {"queue_threshold": 10}),
    "unequal": Preset(
        "near users with targets of 0.95, far ones with 0.8",
        {"mean_gain": _NEAR_THEN_FAR * 2, "delivery_target": (0.95,) * 5 + (0.8,) * 5},
    ),
    "correlated": Preset(
        "Gauss-Markov fading, correlation 0.9",
        {"channel": {"kind": "gauss-markov", "correlation": 0.9}},
    ),
    "on-off": Preset(
        "channels that are on 95% of the time", {"channel": {"kind": "on-off", "p_on": 0.95}}
    ),
    "deadlines": Preset(
        "packets that live 4 slots, targets of 0.99",
        {"deadline": 4, "slot_duration": 4, "delivery_target": 0.99},
    ),
    "bursty": Preset(
        "deadlines of 4, with RT packets in bursts of 20",
        {
            "deadline": 4,
            "slot_duration": 3,
            "delivery_target": 0.99,
            "rt_arrival_rate": 0.5,
            "rt_traffic": {"kind": "bursty", "mean_burst": 20},
        },
    ),
}
