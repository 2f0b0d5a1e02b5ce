"""Lambert-Strict, the paper's policy (docs/5-background/lambert-strict.md, "The policy").

In each slot it chooses which real-time (RT) users to serve, and one non-real-time (NRT) user. It
weighs them by their queues. A *virtual queue* counts how far a long-run constraint is behind: the
packets owed to an RT user, or the power spent above the budget.
"""

from typing import Any

from lsched_gym.errors import InputValueError
from lsched_gym.numerics import Integers
from lsched_gym.paper.scenario.fields import MAX_WAITING_PACKETS
from lsched_gym.paper.step.records import SlotState
from lsched_gym.paper.step.search.decision import Decisions, decide, decide_by_enumeration
from lsched_gym.support.validation import check_choice

from .scheduler import Rule

# For each search algorithm, the maximum number of waiting RT packets for which it solves a slot in
# about a second. Branch-and-bound is always allowed: MAX_WAITING_PACKETS is the limit that every
# scenario already has on its waiting RT packets.
SEARCHES = {"branch-and-bound": MAX_WAITING_PACKETS, "pruned": 50, "exhaustive": 20}


class LambertStrict(Rule):
    """In each slot, serve the users that maximise the paper's drift-plus-reward bound.

    The queues act as prices. Y is an RT user's virtual queue, Q an NRT user's backlog, and
    c = X/T the price of power, where X is the power's virtual queue and T the slot's length. With
    a power P, a rate R and an airtime μ for each user, the agent maximises::

        Σ over served RT users (Y − c·P·μ)  +  Σ over NRT users μ·(Q·R − c·P)

    The NRT user with the largest Ψ = Q·R − c·P takes the time that RT users leave. Which RT users
    to serve is a knapsack problem, which `search` solves. The power that serves an RT user at the
    lowest cost is given by the Lambert W function.

    With longer deadlines, each waiting packet is weighted by its user's virtual queue. The agent
    does not plan ahead.

    Args:
        env_or_scenario: An environment, wrapped or vector; or a `Scenario`, a preset's name or a
            file. None is the default scenario.
        search: Every search makes the same choice. `"exhaustive"` tries all sets of RT users and
            `"pruned"` skips the sets that the paper's Theorem 3 rules out; both are far slower.
        **link: Link adaptation, if the scenario's link can lose blocks: the block error rate to
            aim at, `error_target` (default 0.1), or a fixed rate margin, `backoff_db`.

    Raises:
        ValueError: If an argument is out of range, or the search cannot finish on this scenario.
    """

    # This agent's performance depends on the scenario's units of data and power. `evaluate` reads
    # the flag, to report when those units are the cause of a low score.
    depends_on_units = True

    def __init__(
        self, env_or_scenario: Any = None, *, search: str = "branch-and-bound", **link: Any
    ) -> None:
        super().__init__(env_or_scenario, **link)
        check_choice("search", search, SEARCHES)
        # An RT user gets at most one packet per slot, so with a deadline of D slots it has at most
        # D packets waiting.
        max_waiting_packets = self.scenario.deadlines().sum()
        packet_limit = SEARCHES[search]
        if max_waiting_packets > packet_limit:
            raise InputValueError(
                f"search={search!r} cannot finish with n_rt={self.scenario.n_rt}, where "
                f"{max_waiting_packets} packets may wait: it takes at most {packet_limit}. The "
                "default search makes the same choice."
            )
        self.search = search

    def _decide(self, states: SlotState) -> Decisions:
        """For each state in a batch, the best action and how many sets of RT users were tried."""
        constants = self._constants  # the scenario's parameters, in the form that Numba takes
        if self.search == "branch-and-bound":
            return decide(constants, states, weights=states.queues)  # the queues are Y, Q and X
        is_pruned = self.search == "pruned"
        return decide_by_enumeration(constants, states, is_pruned)

    def _choose(self, slots: SlotState) -> Integers:
        """Return the actions for a batch of states. `Rule.predict` calls this in each slot."""
        return self._decide(slots).actions
