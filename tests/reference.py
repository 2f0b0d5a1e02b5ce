"""The model again, slowly, from SciPy's general tools. It shares no code with the package."""

import itertools

import numpy as np
from scipy import optimize, special


def nrt_worth(scenario, backlog, gain, power_price):
    """max over P of Q·ln(1 + Pγ) − c·P, by a scalar search."""

    def loss(power):
        return power_price * power - backlog * np.log1p(power * gain)

    found = optimize.minimize_scalar(
        loss, bounds=(0, scenario.max_power), method="bounded", options={"xatol": 1e-12}
    )
    return max(-found.fun, -loss(scenario.max_power), 0.0)


def set_worth(scenario, debts, gains, power_price, time_price):
    """The objective of serving exactly these RT users; −inf if they cannot fit."""
    size, duration = scenario.packet_size, scenario.slot_duration
    peak = np.log1p(scenario.max_power * gains)
    if (peak == 0).any() or (size / peak).sum() > duration:
        return -np.inf

    def rates(price):
        if power_price == 0:
            return peak
        level = np.maximum(price * gains / power_price, 1e-12)
        return np.minimum(1 + special.lambertw((level - 1) / np.e).real, peak)

    def overflow(price):
        return (size / rates(price)).sum() - duration

    price = time_price
    if overflow(price) > 0:
        price = optimize.brentq(overflow, time_price, 1e15, xtol=1e-30, rtol=1e-14, maxiter=500)
    airtime = size / rates(price)
    energy = (np.expm1(rates(price)) / gains * airtime).sum()
    return debts.sum() - power_price * energy + time_price * (duration - airtime.sum())


def best_worth(scenario, state):
    """The slot maximum, by trying every set."""
    power_price = state["power_debt"] / scenario.slot_duration
    pairs = zip(state["nrt_backlog"], state["nrt_gains"], strict=True)
    time_price = max((nrt_worth(scenario, *pair, power_price) for pair in pairs), default=0.0)
    waiting = np.flatnonzero(state["rt_arrivals"])
    sets = itertools.chain.from_iterable(
        itertools.combinations(waiting, size) for size in range(len(waiting) + 1)
    )
    return max(
        set_worth(scenario, state["rt_debt"][at], state["rt_gains"][at], power_price, time_price)
        for at in map(list, sets)
    )


def achieved_worth(scenario, state, info):
    """The slot objective that a step's power and airtime reached."""
    n_rt, power, airtime = scenario.n_rt, info["power"], info["airtime"]
    carried = airtime[n_rt:] * np.log1p(power[n_rt:] * state["nrt_gains"])
    return (
        state["rt_debt"] @ info["rt_served"]
        + state["nrt_backlog"] @ carried
        - state["power_debt"] / scenario.slot_duration * (power @ airtime)
    )


def random_state(rng, scenario):
    """A state of any scale, often with zeros and ties."""

    def draw(size, scale):
        values = scale * rng.exponential(size=size)
        style = rng.integers(6)
        if style == 0:
            return np.full(size, scale)
        if style == 1:
            return values * rng.integers(2, size=size)
        return scale * np.ceil(values / scale) if style == 2 else values

    scale = 10 ** rng.uniform(-2, 3)
    return {
        "rt_arrivals": rng.random(scenario.n_rt) < 0.85,
        "rt_debt": draw(scenario.n_rt, scale * 10 ** rng.uniform(0, 1.5)),
        "rt_gains": draw(scenario.n_rt, 1.0),
        "nrt_arrivals": rng.random(scenario.n_nrt) < 0.8,
        "nrt_backlog": draw(scenario.n_nrt, scale),
        "nrt_gains": draw(scenario.n_nrt, 1.0),
        "power_debt": scale * rng.choice([0, 0.01, 0.3, 1, 1, 10]),
    }


def random_fields(rng, max_rt=7):
    n_rt, n_nrt = int(rng.integers(1, max_rt + 1)), int(rng.integers(4))
    return {
        "n_rt": n_rt,
        "n_nrt": n_nrt,
        "slot_duration": rng.uniform(0.4, 4),
        "packet_size": rng.uniform(0.5, 2),
        "max_power": rng.choice([2.0, 20.0, 200.0]),
        "queue_threshold": rng.choice([10.0, 100.0]),
        "delivery_target": rng.uniform(0, 1, n_rt),
        "deadline": rng.integers(1, rng.choice([2, 5]), n_rt),
        "nrt_batch": rng.choice([1, 2.5, 40], n_nrt),
    }
