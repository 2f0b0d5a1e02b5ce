"""What is trained, and with which settings. Nothing here needs torch."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Self, get_args

from tyro.conf import arg

from lsched_gym import Scenario, optimum
from lsched_gym.channels import Trace
from lsched_gym.envs import POWER_ENV_ID, SET_ENV_ID
from lsched_gym.model.step.account import debt_scale
from lsched_gym.scenario.derived import link_of, longest_deadline, nrt_load, part_of
from lsched_gym.support.parts import Part
from lsched_gym.support.validation import require_extra, whole_number
from lsched_gym.traffic import Bursty

Algorithm = Literal["ppo", "a2c", "maskable-ppo"]
ALGORITHMS = get_args(Algorithm)
_MAX_STEPS = 10**12
FIRST_TEST_DROP = 1000  # training takes the drops below this number, and benchmarks those from it
_LIKE_PRICES = 1 / 3
_ENOUGH_USERS = 10  # of a class, in a training cell


def _picked(metavar: str) -> Any:
    """The flag of a setting that `suited_to` picks if it is left out."""
    return arg(metavar=metavar, help_behavior_hint="(default: what suits the scenario)")


@dataclass(frozen=True)
class Method:
    """How a learner is trained."""

    steps: Annotated[int | None, _picked("INT")] = None
    """Environment steps, rounded up to whole rollouts."""
    policy: Literal["shared", "mlp"] = "shared"
    """One small network for all users of a class, or Stable-Baselines3's stock one."""
    env: Literal["set", "power"] = "set"
    """LambertSched-v0, where the agent picks users, or LambertSchedPower-v0."""
    gamma: Annotated[float | None, _picked("FLOAT")] = None
    """The discount."""
    reward: Annotated[Literal["lyapunov", "priced"] | None, _picked("{lyapunov,priced}")] = None
    """The environment's reward."""
    shrink: Annotated[int | None, _picked("INT")] = None
    """Train on a cell with this many times fewer users and less time, then transfer the policy."""
    drops: Annotated[int | None, arg(metavar="INT")] = None
    """Train on so many random drops of the users, numbered from 0, in place of the scenario's."""

    @property
    def env_id(self) -> str:
        return POWER_ENV_ID if self.env == "power" else SET_ENV_ID

    def suited_to(self, scenario: Scenario) -> Self:
        """A copy in which each setting that was None has the value that suits the scenario."""
        return self._filled(_choices(self, scenario)[0])

    def reasons(self, scenario: Scenario) -> list[str]:
        """Why `suited_to` picks what it does."""
        return _choices(self, scenario)[1]

    def as_in_format_1(self) -> Self:
        """A copy in which each None has the value that format 1 always used."""
        return self._filled(_plain_choices(self))

    def _filled(self, choices: dict[str, Any]) -> Self:
        unset = {name: value for name, value in choices.items() if getattr(self, name) is None}
        return replace(self, **unset)


def _plain_choices(method: Method) -> dict[str, Any]:
    is_quick = method.policy == "shared" and method.env == "set" and not method.gamma
    steps = 160_000 if is_quick else 1_000_000
    return {"gamma": 0.0, "reward": "lyapunov", "steps": steps, "shrink": 1}


def _choices(method: Method, scenario: Scenario) -> tuple[dict[str, Any], list[str]]:
    threshold, size = scenario.queue_threshold, scenario.packet_size
    has_short_buffers = 2 * threshold * size <= debt_scale(threshold, size)
    choices: dict[str, Any] = {}
    if longest_deadline(scenario) > 1:
        steps = _steps_with_deadlines(method, scenario)
        choices = {"gamma": 0.93, "reward": "priced", "steps": steps}
        reason = "packets can wait, so it must look ahead"
    elif has_short_buffers and method.env == "power":
        choices = {"reward": "priced"}
        if method.policy == "shared":
            choices["steps"] = 1_500_000
        reason = "buffers are short, so the prices must not follow them"
    elif has_short_buffers:
        choices = {"gamma": 0.9, "steps": 1_000_000}
        reason = "buffers are short, so emptying one costs later slots"
    else:
        reason = "the reward already prices the future"
    is_picked = method.gamma is None or method.reward is None
    reasons = [reason] if is_picked else []
    if method.shrink is None and (factor := _shrink_factor(method, scenario)) > 1:
        choices["shrink"] = factor
        reasons.append("among many equal users, one's choice is lost in the others' noise")
    return _plain_choices(method) | choices, reasons


def _steps_with_deadlines(method: Method, scenario: Scenario) -> int:
    if method.policy != "shared":
        return 1_000_000
    if _trains_briefly(scenario):
        return 600_000
    # Back-offs make each step slower, so a link gets fewer in about the same time.
    return 1_500_000 if link_of(scenario) else 3_000_000


def _trains_briefly(scenario: Scenario) -> bool:
    """With bursts of RT packets, a long run of one epoch gains nothing on a short run of two."""
    return isinstance(part_of(scenario, "rt_traffic"), Bursty) and not link_of(scenario)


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
        per_time = [best.prices.power, best.throughput, nrt_load(cell).sum()]
        figures.append([*best.prices.rt[:1], *best.prices.nrt[:1]])
        figures[-1] += [each / cell.slot_duration for each in per_time]
    return all(math.isclose(*pair, rel_tol=_LIKE_PRICES) for pair in zip(*figures, strict=True))


def _has_equal_users(scenario: Scenario) -> bool:
    parts = [each for each in (scenario.channel, scenario.link) if isinstance(each, Part)]
    values = [value for _, value in scenario] + [v for p in parts for v in p.per_user().values()]
    is_listed = any(isinstance(value, tuple) for value in values)
    return not is_listed and not isinstance(scenario.channel, Trace)


def drops_of(scenario: Scenario, numbers: Iterable[int]) -> list[Scenario]:
    """The scenario with its users dropped anew, once for each number."""
    if scenario.physical is None or scenario.physical.cell_radius_m is None:
        raise ValueError(
            "--drops needs a scenario whose users are dropped at random, with cell_radius_m in "
            "its [physical] table, such as the preset urban"
        )
    return [scenario.replace(**{"physical.drop": number}) for number in numbers]


def shrunk(scenario: Scenario, factor: int) -> Scenario:
    """The cell with `factor` times fewer users, and as much time for each RT user."""
    if factor == 1:
        return scenario
    if not _has_equal_users(scenario):
        raise ValueError("--shrink needs equal users, with no trace and no value for each user")
    n_rt, n_nrt = (-(-count // factor) for count in (scenario.n_rt, scenario.n_nrt))
    share = n_rt / scenario.n_rt if n_rt else n_nrt / scenario.n_nrt
    return scenario.replace(n_rt=n_rt, n_nrt=n_nrt, slot_duration=scenario.slot_duration * share)


@dataclass(frozen=True)
class Recipe(Method):
    """What to train."""

    algo: Algorithm = "ppo"
    """The learner, from Stable-Baselines3 or sb3-contrib."""
    seed: int = 0
    """Seeds the network and the training environments."""

    @property
    def total_steps(self) -> int:
        assert self.steps is not None, "call suited_to first"
        return self.steps

    def training_cell(self, scenario: Scenario) -> Scenario:
        return shrunk(scenario, self.shrink or 1)

    def training_cells(self, scenario: Scenario) -> list[Scenario]:
        cell = self.training_cell(scenario)
        return drops_of(cell, range(self.drops)) if self.drops else [cell]

    def check(self) -> None:
        if self.drops is not None:
            whole_number("--drops", self.drops, 1, FIRST_TEST_DROP)
        for name in ("steps", "shrink"):
            if getattr(self, name) is not None:
                whole_number(f"--{name}", getattr(self, name), 1, _MAX_STEPS)
        if not 0 <= self.seed < 2**32:
            raise ValueError(f"--seed must be from 0 to {2**32 - 1}; got {self.seed}")
        if not 0 <= (self.gamma or 0) < 1:
            raise ValueError(f"--gamma must be from 0 to below 1; got {self.gamma}")
        if self.algo == "maskable-ppo" and self.env == "power":
            raise ValueError("maskable-ppo needs discrete actions, which --env power does not have")
        if (self.shrink or 1) > 1 and self.policy != "shared":
            raise ValueError("--shrink needs --policy shared: no other transfers between cells")

    def require_libraries(self) -> None:
        require_extra("stable_baselines3", "train", "Training")
        if self.algo == "maskable-ppo":
            require_extra("sb3_contrib", "train", "maskable-ppo")

    def hyperparameters(self, scenario: Scenario) -> dict[str, Any]:
        """The environments' number and length, then the learner's own arguments.

        The learning rate is the first; it falls linearly.
        """
        # Short episodes keep training near the random starts while the policy is still poor.
        settings: dict[str, Any] = {"n_envs": 64, "episode_steps": 64, "gamma": self.gamma}
        if self.gamma:
            settings |= {"episode_steps": 256, "gae_lambda": 0.5}
        if self.policy == "mlp":
            settings |= {"learning_rate": 1e-3, "ent_coef": 0.01 if self.env == "set" else 0.0}
            sizes = {"n_steps": 64, "batch_size": 512, "n_epochs": 3}
        elif longest_deadline(scenario) > 1:
            # The critic knows what a waiting packet is worth; later rewards only add noise.
            settings |= {"n_envs": 256, "gae_lambda": 0.1}
            settings |= {"learning_rate": 5e-3, "ent_coef": 0.1, "vf_coef": 0.5}
            # Slots are cheap and noisy, so new ones teach more than a second epoch does.
            sizes = {"n_steps": 32, "batch_size": 512, "n_epochs": 1}
            if _trains_briefly(scenario):
                settings |= {"n_envs": 128, "ent_coef": 0.08}
                sizes["n_epochs"] = 2
        else:
            # The critic shares the actor's layers, and would crowd it out at the usual weight.
            settings |= {"learning_rate": 1e-2, "ent_coef": 0.005, "vf_coef": 0.05}
            sizes = {"n_steps": 32, "batch_size": 256, "n_epochs": 3}
        if self.algo == "a2c":
            sizes = {"n_steps": 2, "normalize_advantage": True, "use_rms_prop": False}
        return settings | sizes
