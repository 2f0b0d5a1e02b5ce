"""A slow, independent solution of the per-slot scheduling problem, and random inputs for tests.

It uses SciPy's general solvers and shares no code with the package, so tests can compare the two.

In each slot the scheduler serves a set of real-time (RT) users, and gives the remaining time to one
non-real-time (NRT) user. At power P and channel gain γ, the rate is ln(1 + Pγ). The "worth" of a
decision is the objective that the scheduler maximises:

    Σ debts of the served RT users + Σ NRT backlog × data sent − power price × energy

A "debt" is a virtual queue, which accumulates the violation of a delivery target or of the power
budget. The power price is the power debt divided by the slot duration. The time price is the worth
per unit of time of the best NRT user, which is what RT airtime displaces.
"""

import itertools

import numpy as np
from scipy import optimize, special


def nrt_worth(scenario, backlog, gain, power_price):
    """Return an NRT user's best worth per unit of time, by a scalar search.

    This is the maximum over the power P of backlog·ln(1 + P·gain) − power_price·P.
    """

    def negative_worth(power):
        return power_price * power - backlog * np.log1p(power * gain)

    search = optimize.minimize_scalar(
        negative_worth, bounds=(0, scenario.max_power), method="bounded", options={"xatol": 1e-12}
    )
    # The search never evaluates its bounds, so compare with both of them.
    worth_at_max_power = -negative_worth(scenario.max_power)
    worth_at_zero_power = 0.0
    return max(-search.fun, worth_at_max_power, worth_at_zero_power)


def set_worth(scenario, debts, gains, power_price, time_price):
    """Return the best worth of serving exactly these RT users; −inf if they do not fit the slot."""
    packet_size = scenario.packet_size
    slot_duration = scenario.slot_duration
    max_rates = np.log1p(scenario.max_power * gains)
    if (max_rates == 0).any() or (packet_size / max_rates).sum() > slot_duration:
        return -np.inf

    def best_rates(airtime_price):
        """Return the rates that minimise each packet's cost in energy and airtime."""
        if power_price == 0:
            return max_rates
        # The best rate r solves (r − 1)·exp(r) + 1 = price_ratio, which Lambert's W inverts.
        # The floor keeps the argument of W above its branch point at −1/e.
        price_ratio = np.maximum(airtime_price * gains / power_price, 1e-12)
        unlimited_rates = 1 + special.lambertw((price_ratio - 1) / np.e).real
        return np.minimum(unlimited_rates, max_rates)

    def excess_airtime(airtime_price):
        return (packet_size / best_rates(airtime_price)).sum() - slot_duration

    # If the packets overrun the slot, raise the price of airtime until they just fit.
    airtime_price = time_price
    if excess_airtime(airtime_price) > 0:
        airtime_price = optimize.brentq(
            excess_airtime, a=time_price, b=1e15, xtol=1e-30, rtol=1e-14, maxiter=500
        )

    rates = best_rates(airtime_price)
    airtimes = packet_size / rates
    powers = np.expm1(rates) / gains
    energy = (powers * airtimes).sum()
    nrt_airtime = slot_duration - airtimes.sum()
    return debts.sum() - power_price * energy + time_price * nrt_airtime


def best_worth(scenario, state):
    """Return the highest worth possible in this state, by trying every set of RT users."""
    power_price = state["power_debt"] / scenario.slot_duration
    nrt_worths = [
        nrt_worth(scenario, backlog, gain, power_price)
        for backlog, gain in zip(state["nrt_backlog"], state["nrt_gains"], strict=True)
    ]
    time_price = max(nrt_worths, default=0.0)

    waiting_users = np.flatnonzero(state["rt_arrivals"])
    worths = []
    for n_served in range(len(waiting_users) + 1):
        for served_users in itertools.combinations(waiting_users, n_served):
            debts = state["rt_debt"][list(served_users)]
            gains = state["rt_gains"][list(served_users)]
            worths.append(set_worth(scenario, debts, gains, power_price, time_price))
    return max(worths)


def achieved_worth(scenario, state, info):
    """Return the worth of the powers and airtimes that a step reported in `info`."""
    # Both arrays list the RT users first, and then the NRT users.
    powers = info["power"]
    airtimes = info["airtime"]
    n_rt = scenario.n_rt
    nrt_data_sent = airtimes[n_rt:] * np.log1p(powers[n_rt:] * state["nrt_gains"])
    power_price = state["power_debt"] / scenario.slot_duration
    energy = powers @ airtimes
    return (
        state["rt_debt"] @ info["rt_served"]
        + state["nrt_backlog"] @ nrt_data_sent
        - power_price * energy
    )


def random_state(rng, scenario):
    """Draw a state whose queues range over orders of magnitude, often with zeros and ties."""

    def draw(size, scale):
        """Draw exponential values. Half of the time, change them to contain ties or zeros."""
        values = scale * rng.exponential(size=size)
        variant = rng.integers(6)
        if variant == 0:  # all values are equal
            return np.full(size, scale)
        if variant == 1:  # about half of the values are 0
            return values * rng.integers(2, size=size)
        if variant == 2:  # multiples of `scale`, so some values are equal
            return scale * np.ceil(values / scale)
        return values

    queue_scale = 10 ** rng.uniform(-2, 3)
    return {
        "rt_arrivals": rng.random(scenario.n_rt) < 0.85,
        "rt_debt": draw(scenario.n_rt, scale=queue_scale * 10 ** rng.uniform(0, 1.5)),
        "rt_gains": draw(scenario.n_rt, scale=1.0),
        "nrt_arrivals": rng.random(scenario.n_nrt) < 0.8,
        "nrt_backlog": draw(scenario.n_nrt, scale=queue_scale),
        "nrt_gains": draw(scenario.n_nrt, scale=1.0),
        # 1 is listed twice to make it the most likely factor.
        "power_debt": queue_scale * rng.choice([0, 0.01, 0.3, 1, 1, 10]),
    }


def random_fields(rng, max_rt=7):
    """Draw keyword arguments for a `Scenario` with 1 to `max_rt` RT users and 0 to 3 NRT users."""
    n_rt = int(rng.integers(1, max_rt + 1))
    n_nrt = int(rng.integers(4))
    return {
        "n_rt": n_rt,
        "n_nrt": n_nrt,
        "slot_duration": rng.uniform(0.4, 4),
        "packet_size": rng.uniform(0.5, 2),
        "max_power": rng.choice([2.0, 20.0, 200.0]),
        "queue_threshold": rng.choice([10.0, 100.0]),
        "delivery_target": rng.uniform(0, 1, size=n_rt),
        # The upper limit is exclusive: either all deadlines are 1 slot, or they are 1 to 4 slots.
        "deadline": rng.integers(1, rng.choice([2, 5]), size=n_rt),
        "nrt_batch": rng.choice([1, 2.5, 40], size=n_nrt),
    }
