"""The default training settings (the *recipe*) for RL agents on the paper's model.

The settings are stored in tables. Each row is a pair of dicts: conditions on the task (its
*traits*), and the settings to use. A row applies if the task matches all of its traits, and later
rows override earlier ones. A setting of None is removed from the result.

The traits are:

- "algo": the RL algorithm. `STOCK_PPO` is Stable-Baselines3's unmodified PPO.
- "env": "set" if the agent only picks users, or "power" if it also sets powers.
- "policy": "shared" for a network that shares its weights between users, or "mlp" for a plain one.
- "advantage": "joint" for one advantage per action, or "per-user" for one per user.
- "discounts": whether gamma is above 0.
- "can_wait": whether a real-time (RT) packet's deadline lets it wait for a later slot.
- "has_link": whether transmissions can fail, so that the agent chooses SNR margins (back-offs).
- "has_short_buffers": whether the buffers of the non-real-time (NRT) users are small.

A `Method` holds the caller's training options, with None for those that are left open.

The "priced" reward is the throughput minus a penalty for falling behind the constraints. The
default reward also penalises the NRT backlogs, and so varies more when buffers are short.
"""

from dataclasses import asdict, replace
from typing import Any

from lsched_gym.paper.envs.start import steady_state
from lsched_gym.paper.scenario.fields import Scenario
from lsched_gym.paper.step.records import by_kind

from ..recipe import STOCK_PPO, Method

Table = tuple[tuple[dict[str, Any], dict[str, Any]], ...]
_MANY_USERS = 30  # with this many RT users or NRT users, per-user advantages are preferred
# NRT buffers are short if queue_threshold × packet_size is at most this. The "priced" reward
# divides its penalties by that product, but by no less than 100; this limit is half of that floor.
_SHORT_BUFFER_LIMIT = 50

# Traits that several rows share.
_SHARED_WITH_DEADLINES = {"can_wait": True, "policy": "shared"}
_SHORT_BUFFERS = {"can_wait": False, "has_short_buffers": True}
# Looking ahead at the NRT buffers needs the joint advantage, because a per-user critic values only
# that user's waiting RT packets.
_SHORT_BUFFERS_IN_SET_ENV = _SHORT_BUFFERS | {"env": "set", "advantage": "joint"}
_PER_USER = {"advantage": "per-user"}

# The discount, the reward and the number of training steps. "why" is an explanation to print.
_TRAINING_OPTIONS: Table = (
    # The default reward includes the queues' growth, which is an action's cost to later slots. So
    # by default the agent need not look ahead.
    ({}, {"why": "the reward already prices the future"}),
    (_SHORT_BUFFERS_IN_SET_ENV, {"gamma": 0.9, "steps": 1_000_000}),
    (_SHORT_BUFFERS_IN_SET_ENV, {"why": "buffers are short, so emptying one costs later slots"}),
    # A reward's "prices" are the weights of its penalties. Those of the "priced" reward do not
    # depend on the NRT backlogs.
    (_SHORT_BUFFERS | {"env": "power"}, {"reward": "priced"}),
    (
        _SHORT_BUFFERS | {"env": "power"},
        {"why": "buffers are short, so the prices must not depend on the backlogs"},
    ),
    (_SHORT_BUFFERS | {"env": "power", "policy": "shared"}, {"steps": 1_500_000}),
    ({"can_wait": True}, {"gamma": 0.93, "reward": "priced", "steps": 1_000_000}),
    ({"can_wait": True}, {"why": "packets can wait, so it must look ahead"}),
    (_SHARED_WITH_DEADLINES, {"steps": 3_000_000}),
    # Choosing back-offs on a link makes each step slower, so train for fewer steps in the same
    # time.
    (_SHARED_WITH_DEADLINES | {"has_link": True}, {"steps": 1_500_000}),
    (_SHARED_WITH_DEADLINES | _PER_USER, {"gamma": 0.99, "steps": 1_000_000}),
    ({"algo": STOCK_PPO}, {"gamma": 0.0, "why": "later slots only add noise for a stock network"}),
)

# The RL algorithm's hyperparameters. "learning_rate" is the initial value, and decays linearly.
_HYPERPARAMETERS: Table = (
    # Short episodes reset often, so an early, poor policy cannot drift far from the initial states.
    ({}, {"n_envs": 64, "episode_steps": 64, "n_steps": 32, "n_epochs": 3}),
    ({"discounts": True}, {"episode_steps": 256, "gae_lambda": 0.5}),
    ({"policy": "mlp"}, {"learning_rate": 1e-3, "ent_coef": 0.0, "n_steps": 64, "batch_size": 512}),
    ({"policy": "mlp", "env": "set"}, {"ent_coef": 0.01}),
    # The critic shares the actor's layers, and its loss would dominate them at the usual vf_coef.
    (
        {"policy": "shared"},
        {"learning_rate": 1e-2, "ent_coef": 0.005, "vf_coef": 0.05, "batch_size": 256},
    ),
    # The critic already predicts a waiting packet's value, so later rewards only add noise. Hence
    # the small gae_lambda.
    (
        _SHARED_WITH_DEADLINES,
        {"gae_lambda": 0.1, "learning_rate": 5e-3, "ent_coef": 0.1, "vf_coef": 0.5},
    ),
    # Samples are cheap and noisy, so collecting new ones helps more than a second epoch does.
    (_SHARED_WITH_DEADLINES, {"n_envs": 256, "batch_size": 512, "n_epochs": 1}),
    (_PER_USER, {"gae_lambda": 0.0, "learning_rate": 1e-2, "vf_coef": 0.5}),
    (_PER_USER | {"can_wait": False}, {"n_steps": 16, "batch_size": 128, "n_epochs": 1}),
    (_PER_USER | {"can_wait": False}, {"ent_coef": 0.02}),
    ({"algo": "a2c"}, {"n_steps": 2, "normalize_advantage": True, "use_rms_prop": False}),
    ({"algo": "a2c"}, {"batch_size": None, "n_epochs": None}),
)


def _has_short_buffers(scenario: Scenario) -> bool:
    """Return whether the NRT buffers, which are full at `queue_threshold`, count as short."""
    return scenario.queue_threshold * scenario.packet_size <= _SHORT_BUFFER_LIMIT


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
        if all(traits.get(name) == value for name, value in row_traits.items()):
            settings |= row_settings
    return {name: value for name, value in settings.items() if value is not None}


def _suits_per_user(scenario: Scenario) -> bool:
    """Whether a learner does better if each user's choice is judged by that user's own reward."""
    if max(scenario.n_rt, scenario.n_nrt) >= _MANY_USERS:
        return True
    # With few users, and either no waiting packets or short buffers, the joint advantage learns as
    # well and is faster.
    if scenario.longest_deadline() == 1 or _has_short_buffers(scenario):
        return False
    # A per-user reward assumes that any airtime an RT user takes would have carried NRT data. That
    # is false if the NRT buffers run empty, so require them to be more than half full on average.
    mean_queues = steady_state(scenario).queues  # from a simulation of the paper's scheduler
    backlogs = by_kind(mean_queues, scenario.n_rt).nrt
    total_capacity = scenario.n_nrt * scenario.queue_threshold
    return bool(backlogs.sum() > total_capacity / 2)


def choices(method: Method, scenario: Scenario) -> tuple[dict[str, Any], list[str]]:
    """Return default values for the options that `method` leaves open, and reasons to print."""
    allows_per_user = method.can_be_per_user() and method.env == "set"
    prefers_per_user = allows_per_user and _suits_per_user(scenario)
    advantage = method.advantage
    if advantage is None:
        advantage = "per-user" if prefers_per_user else "joint"
    settings = _look_up(_TRAINING_OPTIONS, replace(method, advantage=advantage), scenario)
    why = settings.pop("why")

    # Give a reason only for the options that the caller did not set.
    reasons = []
    if method.gamma is None or method.reward is None:
        reasons.append(why)
    if prefers_per_user and method.advantage is None:
        reasons.append("one user's choice would be lost in the others' noise")
    return settings | {"advantage": advantage}, reasons


def hyperparameters(recipe: Method, scenario: Scenario) -> dict[str, Any]:
    """Return the RL algorithm's hyperparameters, for a recipe with no options left open."""
    return _look_up(_HYPERPARAMETERS, recipe, scenario) | {"gamma": recipe.gamma}
