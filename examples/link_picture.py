"""Plot the channel reports and lost blocks of one moving user, and save the plot as link.png.

The sender knows the channel only from delayed channel state information (CSI) reports. It chooses
its rate for an "assumed gain": the reported gain minus a safety margin. Each slot also has a
"decodable gain", which the sender does not see. A transmitted block is lost if the assumed gain
exceeds the decodable gain, because its rate is then too high for the channel.
"""

import numpy as np
from matplotlib.figure import Figure

from lsched_gym.channels import Jakes
from lsched_gym.links import Link

N_SLOTS = 70
DOPPLER = 0.024  # the maximum Doppler shift times the slot duration
BACKOFF_DB = 2  # the safety margin
BLUE = "#0072B2"
ORANGE = "#D55E00"

rng = np.random.default_rng(3)
channel = Jakes(DOPPLER)  # time-correlated Rayleigh fading
# Reports are 2 slots old. `waterfall_db` sets how gradually the block error rate falls with SNR.
link = Link(report_delay=2, waterfall_db=0.5)

# Each array has shape (slots, users). The discarded values are states for continuing the sequence.
gains, _ = channel.sample(rng, n_slots=N_SLOTS, n_users=1, state=None)
reports, decodable_gains, _ = link.sample(rng, gains, state=None)
reports_db = 10 * np.log10(reports[:, 0])
decodable_db = 10 * np.log10(decodable_gains[:, 0])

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
