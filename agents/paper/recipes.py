"""How a learner is trained on the paper's model, as tables of settings.

Each row of a table is a pair: some traits of a task, and the settings for it. A row applies if the
task has all of its traits, and later rows overrule earlier ones. A setting of None is left out.
"""

from dataclasses import asdict, replace
from typing import Any

from lsched_gym.paper.envs.start import steady_state
from lsched_gym.paper.scenario.fields import Scenario
from lsched_gym.paper.step.account import debt_scale
from lsched_gym.paper.step.records import by_kind

from ..recipe import STOCK_PPO, Method

Table = tuple[tuple[dict[str, Any], dict[str, Any]], ...]
_MANY_USERS = 30  # of a class

# Traits that several rows share.
_SHARED_WITH_DEADLINES = {"can_wait": True, "policy": "shared"}
_SHORT_BUFFERS = {"can_wait": False, "has_short_buffers": True}
# A per-user value counts only that user's waiting packets, so only a joint one sees the buffers.
_SHORT_BUFFERS_ON_SETS = _SHORT_BUFFERS | {"env": "set", "advantage": "joint"}
_PER_USER = {"advantage": "per-user"}

# The discount, the reward and the length of training. "why" is the reason that the user is told.
_CHOICES: Table = (
    ({}, {"why": "the reward already prices the future"}),
    (_SHORT_BUFFERS_ON_SETS, {"gamma": 0.9, "steps": 1_000_000}),
    (_SHORT_BUFFERS_ON_SETS, {"why": "buffers are short, so emptying one costs later slots"}),
    (_SHORT_BUFFERS | {"env": "power"}, {"reward": "priced"}),
    (
        _SHORT_BUFFERS | {"env": "power"},
        {"why": "buffers are short, so the prices must not follow them"},
    ),
    (_SHORT_BUFFERS | {"env": "power", "policy": "shared"}, {"steps": 1_500_000}),
    ({"can_wait": True}, {"gamma": 0.93, "reward": "priced", "steps": 1_000_000}),
    ({"can_wait": True}, {"why": "packets can wait, so it must look ahead"}),
    (_SHARED_WITH_DEADLINES, {"steps": 3_000_000}),
    # Back-offs make each step slower, so a link gets fewer in about the same time.
    (_SHARED_WITH_DEADLINES | {"has_link": True}, {"steps": 1_500_000}),
    (_SHARED_WITH_DEADLINES | _PER_USER, {"gamma": 0.99, "steps": 1_000_000}),
    ({"algo": STOCK_PPO}, {"gamma": 0.0, "why": "later slots only add noise for a stock network"}),
)

# The learner's own settings. The learning rate is the one at the start, and falls linearly.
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
    (
        _SHARED_WITH_DEADLINES,
        {"gae_lambda": 0.1, "learning_rate": 5e-3, "ent_coef": 0.1, "vf_coef": 0.5},
    ),
    # Slots are cheap and noisy, so new ones teach more than a second epoch does.
    (_SHARED_WITH_DEADLINES, {"n_envs": 256, "batch_size": 512, "n_epochs": 1}),
    (_PER_USER, {"gae_lambda": 0.0, "learning_rate": 1e-2, "vf_coef": 0.5}),
    (_PER_USER | {"can_wait": False}, {"n_steps": 16, "batch_size": 128, "n_epochs": 1}),
    (_PER_USER | {"can_wait": False}, {"ent_coef": 0.02}),
    ({"algo": "a2c"}, {"n_steps": 2, "normalize_advantage": True, "use_rms_prop": False}),
    ({"algo": "a2c"}, {"batch_size": None, "n_epochs": None}),
)


def _has_short_buffers(scenario: Scenario) -> bool:
    """Whether threshold × packet size is at most half of the virtual queues' scale."""
    threshold = scenario.queue_threshold
    packet_size = scenario.packet_size
    return 2 * threshold * packet_size <= debt_scale(threshold, packet_size)


def _look_up(table: Table, method: Method, scenario: Scenario) -> dict[str, Any]:
    """The settings of all the rows that apply to this method and scenario."""
    traits = asdict(method) | {
        "discounts": bool(method.gamma),
        "can_wait": scenario.longest_deadline() > 1,
        "has_link": scenario.link_tables() is not None,
        "has_short_buffers": _has_short_buffers(scenario),
    }
    settings: dict[str, Any] = {}
    for row_traits, row_settings in table:
        applies = row_traits.items() <= traits.items()
        if applies:
            settings |= row_settings
    return {name: value for name, value in settings.items() if value is not None}


def _suits_per_user(scenario: Scenario) -> bool:
    """Whether a learner does better if each user's choice is judged by that user's own reward."""
    if max(scenario.n_rt, scenario.n_nrt) >= _MANY_USERS:
        return True
    # With few users and nothing to plan, the whole reward teaches as much, and more quickly.
    if scenario.longest_deadline() == 1 or _has_short_buffers(scenario):
        return False
    # An RT user pays for its airtime at what NRT users earn in it. If their buffers run empty,
    # that is too much, since they could not have used more.
    backlogs = by_kind(steady_state(scenario).queues, scenario.n_rt).nrt
    total_capacity = scenario.n_nrt * scenario.queue_threshold
    return bool(backlogs.sum() > total_capacity / 2)


def choices(method: Method, scenario: Scenario) -> tuple[dict[str, Any], list[str]]:
    """The values that suit the scenario for what `method` may leave open, and the reasons."""
    is_per_user = method.can_be_per_user() and method.env == "set" and _suits_per_user(scenario)
    advantage = method.advantage
    if advantage is None:
        advantage = "per-user" if is_per_user else "joint"
    settings = _look_up(_CHOICES, replace(method, advantage=advantage), scenario)
    why = settings.pop("why")

    # Only what the user left open needs a reason.
    reasons = []
    if method.gamma is None or method.reward is None:
        reasons.append(why)
    if is_per_user and method.advantage is None:
        reasons.append("one user's choice would be lost in the others' noise")
    return settings | {"advantage": advantage}, reasons


def hyperparameters(recipe: Method, scenario: Scenario) -> dict[str, Any]:
    """The learner's settings, for a recipe whose choices have been made."""
    return _look_up(_HYPERPARAMETERS, recipe, scenario) | {"gamma": recipe.gamma}
