"""How a learner is trained on the paper's model, as tables of settings.

In each table, a row applies if the task has all of its traits, and later rows overrule earlier.
"""

from collections import ChainMap
from dataclasses import asdict, replace
from typing import Any

from lsched_gym.paper.envs.start import steady_state
from lsched_gym.paper.scenario.fields import Scenario
from lsched_gym.paper.step.account import debt_scale
from lsched_gym.paper.step.records import by_kind

from ..recipe import STOCK_PPO, Method

Table = tuple[tuple[dict[str, Any], dict[str, Any]], ...]
_WAITS = {"can_wait": True, "policy": "shared"}
_SHORT = {"can_wait": False, "has_short_buffers": True}
# A user's own value is that of its waiting packets, so only a joint one sees the buffers.
_SHORT_SETS = _SHORT | {"env": "set", "advantage": "joint"}
_PER_USER = {"advantage": "per-user"}
_MANY_USERS = 30  # of a class
_CHOICES: Table = (
    ({}, {"why": "the reward already prices the future"}),
    (_SHORT_SETS, {"gamma": 0.9, "steps": 1_000_000}),
    (_SHORT_SETS, {"why": "buffers are short, so emptying one costs later slots"}),
    (_SHORT | {"env": "power"}, {"reward": "priced"}),
    (_SHORT | {"env": "power"}, {"why": "buffers are short, so the prices must not follow them"}),
    (_SHORT | {"env": "power", "policy": "shared"}, {"steps": 1_500_000}),
    ({"can_wait": True}, {"gamma": 0.93, "reward": "priced", "steps": 1_000_000}),
    ({"can_wait": True}, {"why": "packets can wait, so it must look ahead"}),
    (_WAITS, {"steps": 3_000_000}),
    # Back-offs make each step slower, so a link gets fewer in about the same time.
    (_WAITS | {"has_link": True}, {"steps": 1_500_000}),
    (_WAITS | _PER_USER, {"gamma": 0.99, "steps": 1_000_000}),
    ({"algo": STOCK_PPO}, {"gamma": 0.0, "why": "later slots only add noise for a stock network"}),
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
    (_PER_USER, {"gae_lambda": 0.0, "learning_rate": 1e-2, "vf_coef": 0.5}),
    (_PER_USER | {"can_wait": False}, {"n_steps": 16, "batch_size": 128, "n_epochs": 1}),
    (_PER_USER | {"can_wait": False}, {"ent_coef": 0.02}),
    ({"algo": "a2c"}, {"n_steps": 2, "normalize_advantage": True, "use_rms_prop": False}),
    ({"algo": "a2c"}, {"batch_size": None, "n_epochs": None}),
)


def _has_short_buffers(scenario: Scenario) -> bool:
    threshold, size = scenario.queue_threshold, scenario.packet_size
    return 2 * threshold * size <= debt_scale(threshold, size)


def _look_up(table: Table, method: Method, scenario: Scenario) -> dict[str, Any]:
    traits = asdict(method) | {
        "discounts": bool(method.gamma),
        "can_wait": scenario.longest_deadline() > 1,
        "has_link": scenario.link_tables() is not None,
        "has_short_buffers": _has_short_buffers(scenario),
    }
    rows = [settings for needs, settings in table if needs.items() <= traits.items()]
    return {name: value for name, value in ChainMap(*rows[::-1]).items() if value is not None}


def _suits_per_user(scenario: Scenario) -> bool:
    if max(scenario.n_rt, scenario.n_nrt) >= _MANY_USERS:
        return True
    # With few users and nothing to plan, the whole reward teaches as much, and more quickly.
    if scenario.longest_deadline() == 1 or _has_short_buffers(scenario):
        return False
    # An RT user pays for its airtime at what NRT users earn in it. If their buffers run empty,
    # that is too much, since they could not have used more.
    backlogs = by_kind(steady_state(scenario).queues, scenario.n_rt).nrt
    return bool(backlogs.sum() > scenario.n_nrt * scenario.queue_threshold / 2)


def choices(method: Method, scenario: Scenario) -> tuple[dict[str, Any], list[str]]:
    is_per_user = method.can_be_per_user() and method.env == "set" and _suits_per_user(scenario)
    advantage = method.advantage or ("per-user" if is_per_user else "joint")
    found = _look_up(_CHOICES, replace(method, advantage=advantage), scenario)
    reasons = [found.pop("why")] * (method.gamma is None or method.reward is None)
    if is_per_user and method.advantage is None:
        reasons.append("one user's choice would be lost in the others' noise")
    return found | {"advantage": advantage}, reasons


def hyperparameters(recipe: Method, scenario: Scenario) -> dict[str, Any]:
    return _look_up(_HYPERPARAMETERS, recipe, scenario) | {"gamma": recipe.gamma}
