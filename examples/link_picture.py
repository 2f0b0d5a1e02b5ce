"""Draw one moving user's CSI reports and lost blocks, and write the picture to link.png."""

import numpy as np
from matplotlib.figure import Figure

from lsched_gym.channels import Jakes
from lsched_gym.links import Link

N_SLOTS = 70
DOPPLER = 0.024  # the largest Doppler shift times a slot's length
BACKOFF_DB = 2
BLUE = "#0072B2"
ORANGE = "#D55E00"

rng = np.random.default_rng(3)
channel = Jakes(DOPPLER)
link = Link(report_delay=2, waterfall_db=0.5)

# Each array is slots × users, and there is one user.
gains, _ = channel.sample(rng, N_SLOTS, 1, None)
reports, decodable_gains, _ = link.sample(rng, gains, None)
reports_db = 10 * np.log10(reports[:, 0])
decodable_db = 10 * np.log10(decodable_gains[:, 0])

# The sender picks its rate for the assumed gain. The block is lost if the channel is worse.
assumed_db = reports_db - BACKOFF_DB
lost_slots = np.flatnonzero(decodable_db < assumed_db)

figure = Figure(figsize=(8, 3), layout="constrained")
panel = figure.subplots()
panel.plot(decodable_db, color="black", label="decodable gain (hidden)")
panel.plot(reports_db, ":", color=BLUE, label="report, 2 slots late")
panel.plot(assumed_db, color=BLUE, label=f"assumed gain: report less {BACKOFF_DB} dB")
panel.plot(lost_slots, assumed_db[lost_slots], "x", color=ORANGE, label="lost block")
panel.set(xlabel="slot", ylabel="gain, dB from the mean")
panel.spines[["top", "right"]].set_visible(False)
figure.legend(loc="outside right upper", frameon=False, fontsize="small")
figure.savefig("link.png", dpi=110)
print(f"{len(lost_slots)} of {N_SLOTS} blocks were lost.")
