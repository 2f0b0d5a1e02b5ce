"""What is trained, and with which settings. Nothing here needs torch."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Self, get_args

from tyro.conf import arg

from lsched_gym.core.scenario import BaseScenario
from lsched_gym.errors import InputError
from lsched_gym.support.validation import require_extra, whole_number

from .catalogue import catalogue_of

Algorithm = Literal["ppo", "a2c", "maskable-ppo", "stock-ppo"]
ALGORITHMS = get_args(Algorithm)
STOCK_PPO = "stock-ppo"  # Stable-Baselines3's PPO and network, on the environment as it is
_STOCK_STEPS = 100_000
# All else but the discount is the library's default, and so is the size of a rollout, 2048.
_STOCK_SETTINGS = {
    "n_envs": 64,
    "episode_steps": 128,
    "n_steps": 32,
    "batch_size": 512,
    "learning_rate": 1e-3,
}
_MAX_STEPS = 10**12
OWN_LEARNER = "train:"  # before the name of a user's function that trains an agent
FIRST_TEST_DROP = 1000  # training takes the drops below this number, and benchmarks those from it


def is_learner(agent: str) -> bool:
    return agent in ALGORITHMS or agent.startswith(OWN_LEARNER)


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
    env: Literal["set", "power", "weights", "subbands"] = "set"
    """What the agent chooses: a set of users (LambertSched-v0), or their power too. On a carrier,
    the users' weights, which is then the default, or a user for each sub-band."""
    gamma: Annotated[float | None, _picked("FLOAT")] = None
    """The discount. With --advantage per-user it matters only if packets can wait."""
    reward: Annotated[Literal["lyapunov", "priced"] | None, _picked("{lyapunov,priced}")] = None
    """The environment's reward."""
    drops: Annotated[int | None, arg(metavar="INT")] = None
    """Train on so many random drops of the users, numbered from 0. The scenario's own drop, on
    which the model is scored, is skipped."""
    advantage: Annotated[Literal["per-user", "joint"] | None, _picked("{per-user,joint}")] = None
    """Judge each user's choice by its own part of the reward, or all choices by the whole reward.
    The first needs PPO and the shared policy."""

    def env_id(self, scenario: BaseScenario) -> str:
        return catalogue_of(scenario).env_ids[self._env_on(scenario)]

    def _env_on(self, scenario: BaseScenario) -> Any:
        """The flag's default stands for the first environment of any model."""
        own = catalogue_of(scenario).env_ids
        name = next(iter(own), self.env) if self.env == Method.env else self.env
        if own and name not in own:
            raise InputError(
                f"--env {name} is of another model; this scenario takes {' or '.join(own)}"
            )
        if getattr(self, "algo", None) == "maskable-ppo" and name in ("power", "weights"):
            raise InputError(
                f"maskable-ppo needs discrete actions, which --env {name} does not have"
            )
        return name

    def can_be_per_user(self) -> bool:
        return self.policy == "shared" and getattr(self, "algo", "ppo") == "ppo"

    def suited_to(self, scenario: BaseScenario) -> Self:
        """A copy in which each setting that was None has the value that suits the scenario."""
        method = self._on(scenario)
        choices, _ = catalogue_of(scenario).recipe(method, scenario)
        return method._filled(_plain_choices(method) | choices)

    def reasons(self, scenario: BaseScenario) -> list[str]:
        """Why `suited_to` picks what it does."""
        _, reasons = catalogue_of(scenario).recipe(self._on(scenario), scenario)
        return reasons

    def _on(self, scenario: BaseScenario) -> Self:
        """A copy with the settings that no model's recipe decides."""
        return replace(self, env=self._env_on(scenario))

    def _filled(self, choices: dict[str, Any]) -> Self:
        unset = {name: value for name, value in choices.items() if getattr(self, name) is None}
        return replace(self, **unset)


def _plain_choices(method: Method) -> dict[str, Any]:
    is_quick = method.policy == "shared" and method.env == "set" and not method.gamma
    steps = 160_000 if is_quick else 1_000_000
    return {"gamma": 0.0, "reward": "lyapunov", "steps": steps, "advantage": "joint"}


def drops_of(scenario: BaseScenario, numbers: Iterable[int]) -> list[BaseScenario]:
    """The scenario with its users dropped anew, once for each number."""
    if not scenario.has_drops():
        raise InputError(
            "--drops needs a scenario whose users are dropped at random, with cell_radius_m in "
            "its [physical] table, such as the preset urban; on a carrier, with site_distance_m"
        )
    return [scenario.replace(**{scenario.drop_field: number}) for number in numbers]


@dataclass(frozen=True)
class Recipe(Method):
    """What to train."""

    algo: Algorithm = "ppo"
    """The learner, from Stable-Baselines3 or sb3-contrib. stock-ppo is that library's PPO with its
    own network and few settings, whatever --policy says."""
    seed: int = 0
    """Seeds the network and the training environments."""

    @property
    def total_steps(self) -> int:
        assert self.steps is not None, "call suited_to first"
        return self.steps

    @property
    def is_stock(self) -> bool:
        return self.algo == STOCK_PPO

    def _on(self, scenario: BaseScenario) -> Self:
        recipe = super()._on(scenario)
        if self.is_stock:
            return replace(recipe, policy="mlp", steps=self.steps or _STOCK_STEPS)
        return recipe

    def training_scenarios(self, scenario: BaseScenario) -> list[BaseScenario]:
        """The scenario itself, or as many other drops of its users as `drops` asks for."""
        if not self.drops:
            return [scenario]
        # The model is scored on the scenario's own drop, so it must not train on that.
        drops = drops_of(scenario, range(min(self.drops + 1, FIRST_TEST_DROP)))
        other_drops = [drop for drop in drops if drop != scenario]
        return other_drops[: self.drops]

    def check_drops(self, scenario: BaseScenario) -> None:
        """Refuse `drops` on a scenario whose users are not dropped at random."""
        if self.drops:
            drops_of(scenario, [])

    def check(self) -> None:
        if self.drops is not None:
            whole_number("--drops", self.drops, 1, FIRST_TEST_DROP)
        if self.steps is not None:
            whole_number("--steps", self.steps, 1, _MAX_STEPS)
        if not 0 <= self.seed < 2**32:
            raise InputError(f"--seed must be from 0 to {2**32 - 1}; got {self.seed}")
        if not 0 <= (self.gamma or 0) < 1:
            raise InputError(f"--gamma must be from 0 to below 1; got {self.gamma}")
        if self.advantage == "per-user" and not self.can_be_per_user():
            raise InputError("--advantage per-user needs --algo ppo and --policy shared")

    def require_libraries(self) -> None:
        require_extra("stable_baselines3", "train", "Training")
        if self.algo == "maskable-ppo":
            require_extra("sb3_contrib", "train", "maskable-ppo")

    def hyperparameters(self, scenario: BaseScenario) -> dict[str, Any]:
        if self.is_stock:
            return _STOCK_SETTINGS | {"gamma": self.gamma}
        return catalogue_of(scenario).hyperparameters(self, scenario)
