"""Small urgent packets beside full buffers, in a radio's own units.

Ten users each get a 32-byte packet in 30% of the slots, and must receive 99.9% of them within 1 ms.
Ten more always have 1500-byte packets waiting. All share 20 MHz.
"""

import sys

from lsched_agents import LambertStrict, PriceTracker
from lsched_gym import Scenario, evaluate, optimum

PACKET_BYTES, SLOT_SECONDS = 32, 0.25e-3
MBITS, MS = 8 * PACKET_BYTES / SLOT_SECONDS / 1e6, 1e3 * SLOT_SECONDS  # for a packet a slot; a slot

cell = Scenario.from_physical(
    bandwidth_hz=20e6,
    slot_seconds=SLOT_SECONDS,
    packet_bytes=PACKET_BYTES,
    nrt_packet_bytes=1500,
    avg_power_dbm=30,
    max_power_dbm=33,
    mean_snr_db=15,
    deadline=4,
    delivery_target=0.999,
    rt_arrival_rate=0.3,
    queue_threshold=1000,  # in packets of 32 bytes
)
print(f"The bound is {optimum(cell).throughput * MBITS:.1f} Mbit/s.")
# Lambert-Strict takes minutes to settle here, so it runs only with --all.
agents = {PriceTracker: 20_000} | ({LambertStrict: None} if "--all" in sys.argv else {})
for agent, burn_in in agents.items():
    result = evaluate(agent(cell), burn_in=burn_in)
    score = result.status if result.score is None else f"{result.score:.2%}"
    print(
        f"{agent.__name__}: {score}, {result.throughput * MBITS:.1f} Mbit/s, NRT delay "
        f"{result.delay * MS:.1f} ms, RT latency {max(result.latency) * MS:.2f} ms, delivery "
        f"{min(result.delivery):.4f}, after {result.burn_in:,} slots of burn-in"
    )
