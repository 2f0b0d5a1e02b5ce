"""The OFDMA model's presets."""

from ..core.scenario import Preset

_SNRS_DB = (26, 23, 20, 18, 16, 14, 22, 16, 10, 4)
_XR_LINK = {"report_delay": 4, "mcs": "nr-256qam"}

PRESETS = {
    "ofdma": Preset(
        "a 100 MHz 5G carrier in 17 sub-bands, with 6 video and 4 full-buffer users",
        {"mean_snr_db": _SNRS_DB},
    ),
    "xr": Preset(
        "that carrier with late CSI reports, NR's 256QAM table and HARQ",
        {"mean_snr_db": _SNRS_DB, **_XR_LINK},
    ),
}
