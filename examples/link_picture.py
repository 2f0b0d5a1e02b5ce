"""One moving user's reports and lost blocks. It writes link.png."""

import numpy as np
from matplotlib.figure import Figure

from lsched_gym.channels import Jakes
from lsched_gym.links import Link

BACKOFF_DB = 2
rng, link = np.random.default_rng(3), Link(report_delay=2, waterfall_db=0.5)
gains, _ = Jakes(0.024).sample(rng, 70, 1, None)
reports, decodable = (10 * np.log10(each[:, 0]) for each in link.sample(rng, gains, None)[:2])
assumed = reports - BACKOFF_DB
lost = np.flatnonzero(decodable < assumed)

figure = Figure(figsize=(8, 3), layout="constrained")
panel = figure.subplots()
panel.plot(decodable, color="black", label="decodable gain (hidden)")
panel.plot(reports, ":", color="#0072B2", label="report, 2 slots late")
panel.plot(assumed, color="#0072B2", label=f"assumed gain: report less {BACKOFF_DB} dB")
panel.plot(lost, assumed[lost], "x", color="#D55E00", label="lost block")
panel.set(xlabel="slot", ylabel="gain, dB from the mean")
panel.spines[["top", "right"]].set_visible(False)
figure.legend(loc="outside right upper", frameon=False, fontsize="small")
figure.savefig("link.png", dpi=110)
print(f"{len(lost)} of {len(assumed)} blocks were lost.")
