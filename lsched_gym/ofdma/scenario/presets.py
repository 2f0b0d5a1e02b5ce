"""The named scenarios of the OFDMA model.

Each preset has a one-line description and the fields in which it differs from the defaults of
`OFDMAScenario`. `n_rt` and `n_nrt` count a cell's real-time (video) and non-real-time (full-buffer)
users, and `n_prbs` is the number of resource blocks. XR is extended reality, URLLC is
ultra-reliable low-latency communication, and a "tdl" channel is a tapped delay line.
"""

from ...core.scenario import Preset

# The mean SNR of each user. By default a cell has six video users, then four full-buffer users.
_VIDEO_SNRS_DB = (26, 23, 20, 18, 16, 14)
_FULL_BUFFER_SNRS_DB = (22, 16, 10, 4)
_SNRS_DB = _VIDEO_SNRS_DB + _FULL_BUFFER_SNRS_DB
# A realistic link: channel reports (CSI) are 4 slots old, and rates come from 5G NR's 256QAM table.
# HARQ, which retransmits the blocks that are lost, is always on and needs no field.
_XR_LINK = {"report_delay": 4, "mcs": "nr-256qam"}

# Video that switches on and off for random periods, with these mean lengths.
_VIDEO_SESSIONS = {
    "kind": "sessions",
    "traffic": {"kind": "video", "mbps": 30},
    "on_seconds": 1,
    "off_seconds": 1,
}
_URLLC = {"kind": "poisson", "per_second": 200, "packet_bytes": 200}
_SESSION_SNRS_DB = (26, 24, 22, 21, 20, 18, 16, 14)
_URLLC_SNRS_DB = (22, 18, 15, 12)

_THREE_CELLS = {
    "n_cells": 3,
    "coordinated": True,
    "n_rt": 2,
    "n_nrt": 4,
    "site_distance_m": 200,
    "n_prbs": 51,
    "n_subbands": 13,
    "channel": {"kind": "tdl", "delay_spread_ns": 100},
    "rt_traffic": {"kind": "video", "mbps": 4},
    **_XR_LINK,
}

PRESETS = {
    "ofdma": Preset(
        "a 100 MHz 5G carrier in 17 sub-bands, with 6 video and 4 full-buffer users",
        {"mean_snr_db": _SNRS_DB},
    ),
    "xr": Preset(
        "that carrier with late CSI reports, NR's 256QAM table and HARQ",
        {"mean_snr_db": _SNRS_DB, **_XR_LINK},
    ),
    "three-cells": Preset(
        "three 20 MHz cells that interfere, 200 m apart, with the link of xr",
        _THREE_CELLS,
    ),
    "power-control": Preset(
        "those three cells, which may also send 10 dB below their full power",
        _THREE_CELLS | {"power_levels_db": (0, -10)},
    ),
    "slices": Preset(
        "the carrier of xr in three slices: video that comes and goes, URLLC and broadband",
        {
            "n_rt": 12,  # 8 video and 4 URLLC users; broadband has the default 4 full-buffer users
            "slices": ("video",) * 8 + ("urllc",) * 4 + ("broadband",) * 4,
            "mean_snr_db": _SESSION_SNRS_DB + _URLLC_SNRS_DB + _FULL_BUFFER_SNRS_DB,
            "rt_traffic": (_VIDEO_SESSIONS,) * 8 + (_URLLC,) * 4,
            "deadline_ms": (20,) * 8 + (5,) * 4,
            **_XR_LINK,
        },
    ),
    "dense-urban": Preset(
        "3GPP's XR study: 21 cells that do not coordinate, each with 8 video users, 80% indoors",
        {
            "n_cells": 21,
            "n_rt": 8,
            "n_nrt": 0,
            "tdd": "DDDSU",  # the repeating pattern of downlink, special and uplink slots
            "site_distance_m": 200,
            "sectors": 3,
            "path_loss": "uma",  # the urban macro model of TR 38.901
            "indoor_share": 0.8,
            "carrier_ghz": 4,
            "power_dbm": 51,
            "noise_figure_db": 9,
            "beam_gain_db": 9,
            "layers": 2,  # spatial (MIMO) layers
            "channel": {"kind": "tdl", "delay_spread_ns": 100},
            **_XR_LINK,
        },
    ),
}
