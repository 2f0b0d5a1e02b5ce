"""Lambert-Strict, the paper's policy (docs/model.md, "Lambert-Strict")."""

from typing import Any

from lsched_gym.errors import InputError
from lsched_gym.numerics import Integers
from lsched_gym.paper.scenario.fields import MAX_PLACES
from lsched_gym.paper.step.records import Slots
from lsched_gym.paper.step.search.decision import Decisions, decide, decide_by_enumeration
from lsched_gym.support.validation import check_choice

from .scheduler import Rule

# Each search, and the most RT packets for which it finishes a slot in about a second.
SEARCHES = {"branch-and-bound": MAX_PLACES, "pruned": 50, "exhaustive": 20}


class LambertStrict(Rule):
    """In each slot, serve the users that maximise the paper's drift-plus-reward bound.

    The queues act as prices. Y is an RT user's virtual queue, Q an NRT user's backlog, and
    c = X/T the price of power, where X is the power's virtual queue and T the slot's length. With
    a power P, a rate R and an airtime μ for each user, the agent maximises::

        Σ over served RT users (Y − c·P·μ)  +  Σ over NRT users μ·(Q·R − c·P)

    The NRT user with the largest Ψ = Q·R − c·P takes the time that RT users leave. Which RT users
    to serve is a knapsack problem, which `search` solves. Their cheapest power is given by the
    Lambert W function.

    With deadlines, each waiting packet contends with its user's virtual queue. It does not plan.

    Args:
        env_or_scenario: An environment, wrapped or vector; or a `Scenario`, a preset's name or a
            file. None is the default scenario.
        search: Every search makes the same choice. `"exhaustive"` tries all sets of RT users and
            `"pruned"` those that the paper's Theorem 3 leaves; both are far slower.
        **link: On a link, the outer loop's `error_target` (0.1), or a fixed `backoff_db`.

    Raises:
        ValueError: If an argument is out of range, or the search cannot finish on this scenario.
    """

    # `evaluate` reads this, to say when the scenario's units are the cause of a low score.
    depends_on_units = True

    def __init__(
        self, env_or_scenario: Any = None, *, search: str = "branch-and-bound", **link: Any
    ) -> None:
        super().__init__(env_or_scenario, **link)
        check_choice("search", search, SEARCHES)
        most_waiting = self.scenario.deadlines().sum()
        if most_waiting > SEARCHES[search]:
            raise InputError(
                f"search={search!r} cannot finish with n_rt={self.scenario.n_rt}, where "
                f"{most_waiting} packets may wait: it takes at most {SEARCHES[search]}. The "
                "default search makes the same choice."
            )
        self.search = search

    def _decide(self, slots: Slots) -> Decisions:
        """Each slot's best action, and how many sets of RT users the search tried for it."""
        if self.search == "branch-and-bound":
            return decide(self._constants, slots, slots.queues)
        is_pruned = self.search == "pruned"
        return decide_by_enumeration(self._constants, slots, is_pruned)

    def _choose(self, slots: Slots) -> Integers:
        return self._decide(slots).actions
