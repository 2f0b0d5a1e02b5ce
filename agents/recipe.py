"""The training settings, which are also command-line flags. Nothing here needs torch.

A `Method` holds the settings that all of a sweep's learners (agents to be trained) share. A
`Recipe` adds the algorithm and the seed, and so describes one training run.

Each system model has a *catalogue*, which lists its environments and fills in the settings that
were left as None. A *drop* is one numbered random placement of the radio users, and a *carrier* is
a scenario of the OFDMA model.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal, Self, get_args

from tyro.conf import arg

from lsched_gym.core.scenario import BaseScenario
from lsched_gym.errors import InputValueError
from lsched_gym.support.validation import checked_integer, require_extra

from .catalogue import catalogue_of

Algorithm = Literal["ppo", "a2c", "maskable-ppo", "stock-ppo"]
ALGORITHMS = get_args(Algorithm)
# Stable-Baselines3's unmodified PPO with its default network, on the unmodified environment.
STOCK_PPO = "stock-ppo"
_STOCK_STEPS = 100_000  # the default training length of stock PPO
# Stock PPO uses the library's defaults except for these settings and the discount. A rollout has
# n_envs * n_steps = 2048 steps, which is also the library's default size.
_STOCK_SETTINGS = {
    "n_envs": 64,
    "episode_steps": 128,
    "n_steps": 32,
    "batch_size": 512,
    "learning_rate": 1e-3,
}
_DEFAULT_ENV: Literal["set"] = "set"
_MAX_STEPS = 10**12
_MAX_SEED = 2**32 - 1
# The default training length for the easiest task: the shared policy only chooses the set of users
# to serve, and the discount is 0.
_QUICK_STEPS = 160_000
_USUAL_STEPS = 1_000_000  # the default training length otherwise
# On a carrier, a delivery target (the share of packets that must be on time) is strict from this
# value up. Training may lower the penalty for a missed packet only if the target is not strict.
STRICT_TARGET = 0.99
# The prefix that marks an agent's name as a custom training function: "train:mine.py:train".
CUSTOM_LEARNER_PREFIX = "train:"
# Training uses drops numbered below this value. `lsched benchmark --drops` starts at this value.
FIRST_TEST_DROP = 1000


def is_learner(agent: str) -> bool:
    """Whether an agent's name is that of a built-in algorithm or a custom training function."""
    return agent in ALGORITHMS or agent.startswith(CUSTOM_LEARNER_PREFIX)


def _automatic_flag(help_text: str, metavar: str) -> Any:
    """Describe a flag whose value `Method.suited_to` chooses if the flag is omitted."""
    hint = "(default: what suits the scenario)"
    return arg(help=help_text, metavar=metavar, help_behavior_hint=hint)


@dataclass(frozen=True)
class Method:
    """These settings say how a learner is trained."""

    steps: Annotated[
        int | None,
        _automatic_flag(
            "Train for this many environment steps, rounded up to whole rollouts.", "INT"
        ),
    ] = None
    policy: Annotated[
        Literal["shared", "mlp"],
        arg(
            help="Choose the network. `shared` is one small network for all users of a class, and "
            "`mlp` is Stable-Baselines3's stock one."
        ),
    ] = "shared"
    env: Annotated[
        Literal["set", "power", "weights", "subbands", "slicing"],
        arg(
            help="Say what the agent chooses: a set of users (LambertSched-v0), or their power "
            "too. On a carrier it chooses the users' weights, which is then the default, or a "
            "user for each sub-band. If the scenario names its slices, the default is slicing."
        ),
    ] = _DEFAULT_ENV
    gamma: Annotated[
        float | None,
        _automatic_flag(
            "Set the discount. With --advantage per-user it matters only if packets can wait.",
            "FLOAT",
        ),
    ] = None
    # Each reward is the throughput minus a penalty:
    # - "lyapunov": for the growth of all squared queues.
    # - "priced": the same, but only for the virtual queues, which count constraint violations.
    # - "fixed-price" (slicing environment only): a constant for each missed packet.
    reward: Annotated[
        Literal["lyapunov", "priced", "fixed-price"] | None,
        _automatic_flag("Choose the environment's reward.", "{lyapunov,priced,fixed-price}"),
    ] = None
    drops: Annotated[
        int | None,
        arg(
            help="Train on this many random drops (placements) of the users, numbered from 0. The "
            "scenario's own drop, on which the model is scored, is skipped.",
            metavar="INT",
            help_behavior_hint="",
        ),
    ] = None
    advantage: Annotated[
        Literal["per-user", "joint"] | None,
        _automatic_flag(
            "Judge each user's choice by its own part of the reward, or all choices by the whole "
            "reward. The first needs PPO and the shared policy.",
            "{per-user,joint}",
        ),
    ] = None

    def env_id(self, scenario: BaseScenario) -> str:
        """Return the Gymnasium id of the environment to train on."""
        return catalogue_of(scenario).env_ids[self._env_name(scenario)]

    def _env_name(self, scenario: BaseScenario) -> Any:
        """Return the `--env` name to use, and check that the scenario's model supports it.

        The flag defaults to "set", but only the single-cell model has that environment. Other
        models replace "set" with their own default, such as "weights" on a carrier.
        """
        catalogue = catalogue_of(scenario)
        env_names = list(catalogue.env_ids)
        name: str = self.env
        if env_names:  # a model that lists no environments takes `env` as it is
            if name == _DEFAULT_ENV:
                name = catalogue.usual_env(scenario)
            if name not in env_names:
                choices = " or ".join(env_names)
                raise InputValueError(
                    f"--env {name} is of another model; this scenario takes {choices}"
                )
        if self._algorithm() == "maskable-ppo" and name in ("power", "weights", "slicing"):
            raise InputValueError(
                f"maskable-ppo needs discrete actions, which --env {name} does not have"
            )
        return name

    def _algorithm(self) -> str:
        """Return the algorithm's name. `Method` assumes PPO, and `Recipe` overrides this."""
        return "ppo"

    def can_be_per_user(self) -> bool:
        """Whether each user can get its own advantage, computed from its share of the reward."""
        return self.policy == "shared" and self._algorithm() == "ppo"

    def suited_to(self, scenario: BaseScenario) -> Self:
        """Return a copy in which each setting that was None has a value that suits the scenario."""
        method = self._with_implied_settings(scenario)
        model_defaults, _reasons = catalogue_of(scenario).recipe(method, scenario)
        defaults = _generic_defaults(method) | model_defaults
        missing = {name: value for name, value in defaults.items() if getattr(method, name) is None}
        return replace(method, **missing)

    def reasons(self, scenario: BaseScenario) -> list[str]:
        """Explain why `suited_to` picks what it does."""
        method = self._with_implied_settings(scenario)
        _defaults, reasons = catalogue_of(scenario).recipe(method, scenario)
        return reasons

    def _with_implied_settings(self, scenario: BaseScenario) -> Self:
        """Return a copy with the actual `env` and `policy`, on which the other defaults depend."""
        env = self._env_name(scenario)
        if env == "slicing":  # the shared policy needs per-user observations, which slicing lacks
            return replace(self, env=env, policy="mlp")
        return replace(self, env=env)


def _generic_defaults(method: Method) -> dict[str, Any]:
    """Return the default settings, which the catalogue of the scenario's model may override."""
    gamma_is_zero = not method.gamma  # None counts too, as it defaults to 0 below
    is_quick = method.policy == "shared" and method.env == "set" and gamma_is_zero
    steps = _QUICK_STEPS if is_quick else _USUAL_STEPS
    return {"gamma": 0.0, "reward": "lyapunov", "steps": steps, "advantage": "joint"}


def drops_of(scenario: BaseScenario, numbers: Iterable[int]) -> list[BaseScenario]:
    """Return a copy of the scenario for each drop number, with the users placed accordingly."""
    if not scenario.has_drops():
        raise InputValueError(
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
        """`steps` as an integer. It is only available after `suited_to` has filled it in."""
        assert self.steps is not None, "call suited_to first"
        return self.steps

    @property
    def is_stock(self) -> bool:
        return self.algo == STOCK_PPO

    def _algorithm(self) -> str:
        return self.algo

    def _with_implied_settings(self, scenario: BaseScenario) -> Self:
        recipe = super()._with_implied_settings(scenario)
        if self.is_stock:
            return replace(recipe, policy="mlp", steps=self.steps or _STOCK_STEPS)
        return recipe

    def training_scenarios(self, scenario: BaseScenario) -> list[BaseScenario]:
        """Return the scenario itself, or as many other drops of its users as `drops` asks for."""
        if not self.drops:
            return [scenario]
        # The agent is scored on the scenario's own drop, so it must not train on that drop. One
        # extra candidate is made in case that drop is among them.
        n_candidates = min(self.drops + 1, FIRST_TEST_DROP)
        candidates = drops_of(scenario, range(n_candidates))
        other_scenarios = [candidate for candidate in candidates if candidate != scenario]
        return other_scenarios[: self.drops]

    def check_drops(self, scenario: BaseScenario) -> None:
        """Refuse `drops` on a scenario whose users are not dropped at random."""
        if self.drops:
            drops_of(scenario, numbers=[])  # called only for the error that it raises

    def check(self) -> None:
        """Refuse settings that are out of range, or that do not go together."""
        if self.drops is not None:
            checked_integer("--drops", self.drops, 1, FIRST_TEST_DROP)
        if self.steps is not None:
            checked_integer("--steps", self.steps, 1, _MAX_STEPS)
        if not 0 <= self.seed <= _MAX_SEED:
            raise InputValueError(f"--seed must be from 0 to {_MAX_SEED}; got {self.seed}")
        if self.gamma is not None and not 0 <= self.gamma < 1:
            raise InputValueError(f"--gamma must be from 0 to below 1; got {self.gamma}")
        if self.advantage == "per-user" and not self.can_be_per_user():
            raise InputValueError("--advantage per-user needs --algo ppo and --policy shared")

    def require_libraries(self) -> None:
        """Raise an error that names the pip extra to install if a training library is missing."""
        require_extra("stable_baselines3", "train", "Training")
        if self.algo == "maskable-ppo":
            require_extra("sb3_contrib", "train", "maskable-ppo")

    def hyperparameters(self, scenario: BaseScenario) -> dict[str, Any]:
        """Return `n_envs`, `episode_steps` and the keyword arguments of the RL algorithm."""
        if self.is_stock:
            return _STOCK_SETTINGS | {"gamma": self.gamma}
        return catalogue_of(scenario).hyperparameters(self, scenario)
