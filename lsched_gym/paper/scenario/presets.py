"""Named scenarios. Published results refer to these names, so change one only to fix an error.

Each preset has a description, and the `Scenario` fields that differ from the defaults. RT users are
real-time and NRT users are non-real-time; "10 + 10" means 10 RT and 10 NRT users. Lists of per-user
values have the RT users first. A *report* is the channel gain that the scheduler is told.

The fields whose meaning or unit is not evident from the name:

    slot_duration       a slot at the rate R carries slot_duration × R nats, so this sets how many
                        packets fit in a slot
    deadline            the slots for which an RT packet lives
    delivery_target     the share of an RT user's packets that must arrive in time
    queue_threshold     an NRT buffer admits packets while it holds fewer nats than this
    history             how many earlier reports the agent observes
    fairness            the α of α-fairness; 1 is proportional fairness
    doppler             the largest Doppler shift times the slot's duration
    report_correlation  the correlation between the reported and the true channel
    report_delay        the age of a new report, in slots
    snr_gap_db          the extra SNR that a practical code needs, compared with Shannon's formula
    waterfall_db        the standard deviation of the decoder's SNR threshold; above 0, the block
                        error rate falls gradually as the SNR rises, instead of in one step
"""

from typing import Any

from ...core.scenario import Preset

_NEAR_THEN_FAR = (2.0,) * 5 + (0.5,) * 5  # the mean gains of five near and five far users
_FAIR_NRT_GAINS = (8, 8, 3, 3, 1, 1, 0.3, 0.3, 0.1, 0.1)
# The fields shared by most presets in which RT packets can wait for several slots.
_DEADLINES: dict[str, Any] = {"deadline": 4, "slot_duration": 4, "delivery_target": 0.99}

PRESETS = {
    "default": Preset("10 + 10 equal users, Rayleigh fading", {}),
    "small": Preset("4 + 4 users", {"n_rt": 4, "n_nrt": 4, "slot_duration": 2}),
    "large": Preset("100 + 100 users", {"n_rt": 100, "n_nrt": 100, "slot_duration": 50}),
    "low-delay": Preset("short buffers: queue_threshold 10", {"queue_threshold": 10}),
    "unequal": Preset(
        "near users with targets of 0.95, far ones with 0.8",
        {
            "mean_gain": _NEAR_THEN_FAR + _NEAR_THEN_FAR,  # the RT users, then the NRT users
            "delivery_target": (0.95,) * 5 + (0.8,) * 5,
        },
    ),
    "correlated": Preset(
        "Gauss-Markov fading, correlation 0.9",
        {"channel": {"kind": "gauss-markov", "correlation": 0.9}},
    ),
    "on-off": Preset(
        "channels that are on 95% of the time", {"channel": {"kind": "on-off", "p_on": 0.95}}
    ),
    "deadlines": Preset("packets that live 4 slots, targets of 0.99", _DEADLINES),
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
    "noisy": Preset(
        "deadlines of 4, and reports with a correlation of 0.95",
        {**_DEADLINES, "slot_duration": 7, "link": {"report_correlation": 0.95}},
    ),
    "memory": Preset(
        "deadlines of 4 on Gauss-Markov fading, correlation 0.7",
        {
            **_DEADLINES,
            "slot_duration": 4.5,
            "channel": {"kind": "gauss-markov", "correlation": 0.7},
        },
    ),
    "mobile": Preset(
        "deadlines of 4 on Jakes fading, with two earlier reports",
        {
            **_DEADLINES,
            "slot_duration": 6,
            "delivery_target": 0.98,
            "history": 2,
            "channel": {"kind": "jakes", "doppler": 0.024},
        },
    ),
    "fair": Preset(
        "proportional fairness among NRT users with gains from 8 to 0.1",
        {"mean_gain": (1,) * 10 + _FAIR_NRT_GAINS, "fairness": 1},
    ),
    "urban": Preset(
        "a macro cell at 3.5 GHz: moving users, late reports, NR's rates and fairness",
        {
            "n_rt": 5,
            "n_nrt": 10,
            "deadline": 8,
            "delivery_target": 0.99,
            "nrt_arrival_rate": 1,
            "fairness": 1,
            "history": 2,
            "link": {"report_delay": 2, "snr_gap_db": 1.55, "waterfall_db": 0.5, "mcs": "nr-64qam"},
            "physical": {
                "bandwidth_hz": 20e6,
                "slot_seconds": 0.5e-3,
                "packet_bytes": 300,
                "nrt_packet_bytes": 7500,
                "avg_power_dbm": 43,
                "max_power_dbm": 46,
                "cell_radius_m": 350,
                "drop": 9,  # the seed of the users' positions and shadowing
                "speed_kmh": (10, 15, 20, 25, 30, 3, 3, 5, 5, 10, 10, 15, 20, 30, 30),
            },
        },
    ),
}
