"""An ultra-reliable low-latency (URLLC) scenario, specified in physical units.

Ten real-time (RT) users each get a 32-byte packet in 30% of the slots, and must receive 99.9% of
them within 1 ms. Ten non-real-time (NRT) users always have 1500-byte packets waiting. All share 20
MHz. The script computes an upper bound on the NRT throughput, and scores built-in schedulers as a
percentage of that bound.
"""

import sys

from lsched_agents import LambertStrict, PriceTracker
from lsched_gym import Scenario, evaluate, optimum

PACKET_BYTES = 32
SLOT_SECONDS = 0.25e-3
# Throughputs are in 32-byte packets per slot, and times are in slots. These factors convert them.
TO_MBPS = 8 * PACKET_BYTES / SLOT_SECONDS / 1e6
TO_MS = 1e3 * SLOT_SECONDS


def print_result(name, result):
    # Not every evaluation gets a score. Without one, show whether the targets were met.
    score = result.status if result.score is None else f"{result.score:.2%}"
    # These two fields have one entry per RT user.
    worst_latency = max(result.latency)
    worst_delivery = min(result.delivery)
    print(
        f"{name}: {score}, {result.throughput * TO_MBPS:.1f} Mbit/s, "
        f"NRT delay {result.delay * TO_MS:.1f} ms, "
        f"RT latency {worst_latency * TO_MS:.2f} ms, "
        f"delivery {worst_delivery:.4f}, "
        f"after {result.burn_in:,} slots of burn-in"
    )


scenario = Scenario.from_physical(
    bandwidth_hz=20e6,
    slot_seconds=SLOT_SECONDS,
    packet_bytes=PACKET_BYTES,
    nrt_packet_bytes=1500,
    avg_power_dbm=30,
    max_power_dbm=33,
    mean_snr_db=15,
    deadline=4,  # slots, so 1 ms
    delivery_target=0.999,
    rt_arrival_rate=0.3,
    queue_threshold=1000,  # the NRT backlog limit, in packets of 32 bytes
)
bound = optimum(scenario)
print(f"The bound is {bound.throughput * TO_MBPS:.1f} Mbit/s.")

# The burn-in slots are simulated before the measurement starts, to let the queues settle.
result = evaluate(PriceTracker(scenario), burn_in=20_000)
print_result("PriceTracker", result)

# Lambert-Strict's queues take minutes of computing to settle here, so it runs only with --all.
if "--all" in sys.argv:
    result = evaluate(LambertStrict(scenario))
    print_result("LambertStrict", result)
