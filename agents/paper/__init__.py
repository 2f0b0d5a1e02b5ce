"""What is particular to the paper's model: its catalogue, its recipes and its figures."""

import warnings
from collections.abc import Callable
from typing import Any, ClassVar

from lsched_gym.core.model import optimum
from lsched_gym.core.optimum import Optimum
from lsched_gym.scenario.fields import Scenario
from lsched_gym.simulation.layouts import POWER_ENV_ID, SET_ENV_ID

from ..baselines.lambert_strict import LambertStrict
from ..baselines.price_tracker import PriceTracker
from ..baselines.rules import BestChannel, LongestQueue, MaxWeight, RandomAgent, RoundRobin
from ..baselines.textbook import (
    EDF,
    MLWDF,
    DebtRate,
    PatientDebtRate,
    ProportionalFair,
    ThriftyEDF,
    ThriftyMLWDF,
    ThriftyProportionalFair,
)
from ..catalogue import CATALOGUES, Catalogue
from . import recipes
from .link_adaptation import parse_setting, tuned

BASELINES: dict[str, Callable[..., Any]] = {
    "lambert-strict": LambertStrict,
    "price-tracker": PriceTracker,
    "patient-debt-rate": PatientDebtRate,
    "thrifty-edf": ThriftyEDF,
    "thrifty-m-lwdf": ThriftyMLWDF,
    "thrifty-proportional-fair": ThriftyProportionalFair,
    "debt-rate": DebtRate,
    "edf": EDF,
    "m-lwdf": MLWDF,
    "proportional-fair": ProportionalFair,
    "max-weight": MaxWeight,
    "longest-queue": LongestQueue,
    "best-channel": BestChannel,
    "round-robin": RoundRobin,
    "random": RandomAgent,
}
_OWN_BACKOFFS = ("price-tracker", "random")


class PaperCatalogue(Catalogue):
    baselines, reference = BASELINES, "lambert-strict"
    env_ids: ClassVar[dict[str, str]] = {"set": SET_ENV_ID, "power": POWER_ENV_ID}
    recipe, hyperparameters = staticmethod(recipes.choices), staticmethod(recipes.hyperparameters)
    shrunk = staticmethod(recipes.shrunk)

    def check_setting(self, name: str, setting: str) -> None:
        if name in _OWN_BACKOFFS:
            raise ValueError(f"{name} chooses its own back-offs, so it takes no @{setting}")
        parse_setting(name, setting)

    def baseline(self, name: str, setting: str | None, scenario: Any) -> Any:
        arguments = {} if setting is None else parse_setting(name, setting)
        if arguments is None:
            return tuned(BASELINES[name], scenario)
        if "error_target" in arguments and not scenario.link_tables():
            warnings.warn(
                f"{name}@{setting} acts as {name}: the scenario has no link", stacklevel=1
            )
        return BASELINES[name](scenario, **arguments)

    def usual_baselines(self, scenario: Any) -> list[str]:
        """PriceTracker needs prices, which an infeasible scenario does not have."""
        return [name for name in BASELINES if name != "price-tracker" or optimum(scenario).feasible]

    def draw(self, scenario: Any, best: Optimum) -> Any:
        from .cell_plot import draw_cell  # Matplotlib is slow to import

        return draw_cell(scenario, best)


CATALOGUES[Scenario.model] = PaperCatalogue()
