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
_MAX_SEED = 2**32 - 1
_QUICK_STEPS = 160_000  # enough for the shared policy to choose sets without a discount
_USUAL_STEPS = 1_000_000
OWN_LEARNER = "train:"  # before the name of a user's function that trains an agent
FIRST_TEST_DROP = 1000  # training takes the drops below this number, and benchmarks those from it


def is_learner(agent: str) -> bool:
    """Whether an agent's name is one of our algorithms, or a user's function that trains."""
    return agent in ALGORITHMS or agent.startswith(OWN_LEARNER)


def _picked(help_text: str, metavar: str) -> Any:
    """Describe the flag of a setting that `suited_to` picks if it is left out."""
    hint = "(default: what suits the scenario)"
    return arg(help=help_text, metavar=metavar, help_behavior_hint=hint)


@dataclass(frozen=True)
class Method:
    """These settings say how a learner is trained."""

    steps: Annotated[
        int | None,
        _picked("Train for so many environment steps, rounded up to whole rollouts.", "INT"),
    ] = None
    policy: Annotated[
        Literal["shared", "mlp"],
        arg(
            help="Choose the network. `shared` is one small network for all users of a class, and "
            "`mlp` is Stable-Baselines3's stock one."
        ),
    ] = "shared"
    env: Annotated[
        Literal["set", "power", "weights", "subbands"],
        arg(
            help="Say what the agent chooses: a set of users (LambertSched-v0), or their power "
            "too. On a carrier it chooses the users' weights, which is then the default, or a "
            "user for each sub-band."
        ),
    ] = "set"
    gamma: Annotated[
        float | None,
        _picked(
            "Set the discount. With --advantage per-user it matters only if packets can wait.",
            "FLOAT",
        ),
    ] = None
    reward: Annotated[
        Literal["lyapunov", "priced"] | None,
        _picked("Choose the environment's reward.", "{lyapunov,priced}"),
    ] = None
    drops: Annotated[
        int | None,
        arg(
            help="Train on so many random drops of the users, numbered from 0. The scenario's own "
            "drop, on which the model is scored, is skipped.",
            metavar="INT",
            help_behavior_hint="",
        ),
    ] = None
    advantage: Annotated[
        Literal["per-user", "joint"] | None,
        _picked(
            "Judge each user's choice by its own part of the reward, or all choices by the whole "
            "reward. The first needs PPO and the shared policy.",
            "{per-user,joint}",
        ),
    ] = None

    def env_id(self, scenario: BaseScenario) -> str:
        """Return the Gymnasium id of the environment to train on."""
        return catalogue_of(scenario).env_ids[self._env_name(scenario)]

    def _env_name(self, scenario: BaseScenario) -> Any:
        """Check `env` against the scenario's model. Its default stands for the model's first."""
        env_names = list(catalogue_of(scenario).env_ids)
        name: str = self.env
        if env_names and self.env == Method.env:
            name = env_names[0]
        if env_names and name not in env_names:
            raise InputError(
                f"--env {name} is of another model; this scenario takes {' or '.join(env_names)}"
            )
        if self._algorithm() == "maskable-ppo" and name in ("power", "weights"):
            raise InputError(
                f"maskable-ppo needs discrete actions, which --env {name} does not have"
            )
        return name

    def _algorithm(self) -> str:
        """A method names no algorithm, so its settings are those of PPO. A `Recipe` names one."""
        return "ppo"

    def can_be_per_user(self) -> bool:
        """Whether each user's choice can be judged by its own part of the reward."""
        return self.policy == "shared" and self._algorithm() == "ppo"

    def suited_to(self, scenario: BaseScenario) -> Self:
        """Return a copy in which each setting that was None has a value that suits the scenario."""
        method = self._with_fixed_settings(scenario)
        model_choices, _ = catalogue_of(scenario).recipe(method, scenario)
        choices = _plain_choices(method) | model_choices
        missing = {name: value for name, value in choices.items() if getattr(method, name) is None}
        return replace(method, **missing)

    def reasons(self, scenario: BaseScenario) -> list[str]:
        """Explain why `suited_to` picks what it does."""
        _, reasons = catalogue_of(scenario).recipe(self._with_fixed_settings(scenario), scenario)
        return reasons

    def _with_fixed_settings(self, scenario: BaseScenario) -> Self:
        """Return a copy with the settings that no model's recipe decides."""
        return replace(self, env=self._env_name(scenario))


def _plain_choices(method: Method) -> dict[str, Any]:
    """Return the settings that hold unless the scenario's model has better ones."""
    is_quick = method.policy == "shared" and method.env == "set" and not method.gamma
    steps = _QUICK_STEPS if is_quick else _USUAL_STEPS
    return {"gamma": 0.0, "reward": "lyapunov", "steps": steps, "advantage": "joint"}


def drops_of(scenario: BaseScenario, numbers: Iterable[int]) -> list[BaseScenario]:
    """Return the scenario with its users placed anew at random, once for each drop's number."""
    if not scenario.has_drops():
        raise InputError(
            "--drops needs a scenario whose users are dropped at random, with cell_radius_m in "
            "its [physical] table, such as the preset urban; on a carrier, with site_distance_m"
        )
    return [scenario.replace(**{scenario.drop_field: number}) for number in numbers]


@dataclass(frozen=True)
class Recipe(Method):
    """These settings say which learner is trained, and how."""

    algo: Annotated[
        Algorithm,
        arg(
            help="Choose the learner, from Stable-Baselines3 or sb3-contrib. stock-ppo is "
            "Stable-Baselines3's PPO with its own network and few settings, whatever --policy says."
        ),
    ] = "ppo"
    seed: Annotated[
        int, arg(help="Seed the network and the training environments with this number.")
    ] = 0

    @property
    def total_steps(self) -> int:
        assert self.steps is not None, "call suited_to first"
        return self.steps

    @property
    def is_stock(self) -> bool:
        return self.algo == STOCK_PPO

    def _algorithm(self) -> str:
        return self.algo

    def _with_fixed_settings(self, scenario: BaseScenario) -> Self:
        recipe = super()._with_fixed_settings(scenario)
        if self.is_stock:
            return replace(recipe, policy="mlp", steps=self.steps or _STOCK_STEPS)
        return recipe

    def training_scenarios(self, scenario: BaseScenario) -> list[BaseScenario]:
        """Return the scenario itself, or as many other drops of its users as `drops` asks for."""
        if not self.drops:
            return [scenario]
        # The model is scored on the scenario's own drop, so it must not train on that.
        n_candidates = min(self.drops + 1, FIRST_TEST_DROP)
        drops = drops_of(scenario, range(n_candidates))
        other_drops = [drop for drop in drops if drop != scenario]
        return other_drops[: self.drops]

    def check_drops(self, scenario: BaseScenario) -> None:
        """Refuse `drops` on a scenario whose users are not dropped at random."""
        if self.drops:
            drops_of(scenario, [])

    def check(self) -> None:
        """Refuse settings that are out of range, or that do not go together."""
        if self.drops is not None:
            whole_number("--drops", self.drops, 1, FIRST_TEST_DROP)
        if self.steps is not None:
            whole_number("--steps", self.steps, 1, _MAX_STEPS)
        if not 0 <= self.seed <= _MAX_SEED:
            raise InputError(f"--seed must be from 0 to {_MAX_SEED}; got {self.seed}")
        if self.gamma is not None and not 0 <= self.gamma < 1:
            raise InputError(f"--gamma must be from 0 to below 1; got {self.gamma}")
        if self.advantage == "per-user" and not self.can_be_per_user():
            raise InputError("--advantage per-user needs --algo ppo and --policy shared")

    def require_libraries(self) -> None:
        """Say which extra to install if the learner's library is missing."""
        require_extra("stable_baselines3", "train", "Training")
        if self.algo == "maskable-ppo":
            require_extra("sb3_contrib", "train", "maskable-ppo")

    def hyperparameters(self, scenario: BaseScenario) -> dict[str, Any]:
        """Return the environments' number and length, and the learner's own arguments."""
        if self.is_stock:
            return _STOCK_SETTINGS | {"gamma": self.gamma}
        return catalogue_of(scenario).hyperparameters(self, scenario)
