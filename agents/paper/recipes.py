"""How a learner is trained on the paper's model: tables of settings, and the smaller cell.

In each table, a row applies if the task has all of its traits, and later rows overrule earlier.
"""

import math
from collections import ChainMap
from dataclasses import asdict
from typing import Any

from lsched_gym.channels.trace import Trace
from lsched_gym.core.model import optimum
from lsched_gym.model.step.account import debt_scale
from lsched_gym.scenario.fields import Scenario
from lsched_gym.support.parts import Part
from lsched_gym.traffic.patterns import PATTERNS

from ..runs.recipe import Method

Table = tuple[tuple[dict[str, Any], dict[str, Any]], ...]
_WAITS = {"can_wait": True, "policy": "shared"}
_SHORT = {"can_wait": False, "has_short_buffers": True}
# With bursts of RT packets, a long run of one epoch gains nothing on a short run of two.
_BURSTS = _WAITS | {"rt_traffic": "bursty", "has_link": False}
_CHOICES: Table = (
    ({}, {"why": "the reward already prices the future"}),
    (_SHORT | {"env": "set"}, {"gamma": 0.9, "steps": 1_000_000}),
    (_SHORT | {"env": "set"}, {"why": "buffers are short, so emptying one costs later slots"}),
    (_SHORT | {"env": "power"}, {"reward": "priced"}),
    (_SHORT | {"env": "power"}, {"why": "buffers are short, so the prices must not follow them"}),
    (_SHORT | {"env": "power", "policy": "shared"}, {"steps": 1_500_000}),
    ({"can_wait": True}, {"gamma": 0.93, "reward": "priced", "steps": 1_000_000}),
    ({"can_wait": True}, {"why": "packets can wait, so it must look ahead"}),
    (_WAITS, {"steps": 3_000_000}),
    # Back-offs make each step slower, so a link gets fewer in about the same time.
    (_WAITS | {"has_link": True}, {"steps": 1_500_000}),
    (_BURSTS, {"steps": 600_000}),
)
# The learning rate is the first; it falls linearly.
_HYPERPARAMETERS: Table = (
    # Short episodes keep training near the random starts while the policy is still poor.
    ({}, {"n_envs": 64, "episode_steps": 64, "n_steps": 32, "n_epochs": 3}),
    ({"discounts": True}, {"episode_steps": 256, "gae_lambda": 0.5}),
    ({"policy": "mlp"}, {"learning_rate": 1e-3, "ent_coef": 0.0, "n_steps": 64, "batch_size": 512}),
    ({"policy": "mlp", "env": "set"}, {"ent_coef": 0.01}),
    # The critic shares the actor's layers, and would crowd it out at the usual weight.
    (
        {"policy": "shared"},
        {"learning_rate": 1e-2, "ent_coef": 0.005, "vf_coef": 0.05, "batch_size": 256},
    ),
    # The critic knows what a waiting packet is worth; later rewards only add noise.
    (_WAITS, {"gae_lambda": 0.1, "learning_rate": 5e-3, "ent_coef": 0.1, "vf_coef": 0.5}),
    # Slots are cheap and noisy, so new ones teach more than a second epoch does.
    (_WAITS, {"n_envs": 256, "batch_size": 512, "n_epochs": 1}),
    (_BURSTS, {"n_envs": 128, "ent_coef": 0.08, "n_epochs": 2}),
    ({"algo": "a2c"}, {"n_steps": 2, "normalize_advantage": True, "use_rms_prop": False}),
    ({"algo": "a2c"}, {"batch_size": None, "n_epochs": None}),
)


def _look_up(table: Table, method: Method, scenario: Scenario) -> dict[str, Any]:
    threshold, size = scenario.queue_threshold, scenario.packet_size
    pattern = scenario.part("rt_traffic")
    traits = asdict(method) | {
        "discounts": bool(method.gamma),
        "can_wait": scenario.longest_deadline() > 1,
        "has_link": scenario.link_tables() is not None,
        "has_short_buffers": 2 * threshold * size <= debt_scale(threshold, size),
        "rt_traffic": next((k for k, kind in PATTERNS.items() if isinstance(pattern, kind)), None),
    }
    rows = [settings for needs, settings in table if needs.items() <= traits.items()]
    return {name: value for name, value in ChainMap(*rows[::-1]).items() if value is not None}


def choices(method: Method, scenario: Scenario) -> tuple[dict[str, Any], list[str]]:
    found = _look_up(_CHOICES, method, scenario)
    reasons = [found.pop("why")] * (method.gamma is None or method.reward is None)
    if method.shrink is None and (factor := _shrink_factor(method, scenario)) > 1:
        found["shrink"] = factor
        reasons.append("among many equal users, one's choice is lost in the others' noise")
    return found, reasons


def hyperparameters(recipe: Method, scenario: Scenario) -> dict[str, Any]:
    return _look_up(_HYPERPARAMETERS, recipe, scenario) | {"gamma": recipe.gamma}


_LIKE_PRICES = 1 / 3


_ENOUGH_USERS = 10  # of a class, in a training cell


def _shrink_factor(method: Method, scenario: Scenario) -> int:
    factor = max(scenario.n_rt, scenario.n_nrt) // _ENOUGH_USERS
    if factor < 3 or method.policy != "shared" or not _has_equal_users(scenario):
        return 1
    return factor if _has_like_prices(shrunk(scenario, factor), scenario) else 1


def _has_like_prices(small: Scenario, scenario: Scenario) -> bool:
    """Whether a policy would face about the same trade-offs in both cells."""
    figures = []
    for cell in (small, scenario):
        best = optimum(cell)
        if best.prices is None or best.throughput is None:
            return False
        # The price of power and the traffic grow with the slot, so they are taken per unit of time.
        per_time = [best.prices.power, best.throughput, cell.nrt_loads().sum()]
        figures.append([*best.prices.rt[:1], *best.prices.nrt[:1]])
        figures[-1] += [each / cell.slot_duration for each in per_time]
    return all(math.isclose(*pair, rel_tol=_LIKE_PRICES) for pair in zip(*figures, strict=True))


def _has_equal_users(scenario: Scenario) -> bool:
    parts = [each for each in (scenario.channel, scenario.link) if isinstance(each, Part)]
    values = [value for _, value in scenario] + [v for p in parts for v in p.per_user().values()]
    is_listed = any(isinstance(value, tuple) for value in values)
    return not is_listed and not isinstance(scenario.channel, Trace)


def shrunk(scenario: Scenario, factor: int) -> Scenario:
    """The cell with `factor` times fewer users, and as much time for each RT user."""
    if not _has_equal_users(scenario):
        raise ValueError("--shrink needs equal users, with no trace and no value for each user")
    n_rt, n_nrt = (-(-count // factor) for count in (scenario.n_rt, scenario.n_nrt))
    share = n_rt / scenario.n_rt if n_rt else n_nrt / scenario.n_nrt
    return scenario.replace(n_rt=n_rt, n_nrt=n_nrt, slot_duration=scenario.slot_duration * share)
