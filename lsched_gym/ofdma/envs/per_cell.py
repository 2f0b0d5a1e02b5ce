"""Per-cell observations and actions, for policies that control a single cell.

`CellViews` converts between the whole scenario's observations and actions and those of each cell.
`PerCell` uses it to run single-cell policies as one agent of the whole scenario. A *row* is one
environment of a batch. *Statistics* (`normalize`) are the observation normalisation with which a
policy was trained.
"""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from ...core.layout import ActionLayout, IntegerActions, Segment
from ...core.model import Model, model_of
from ...core.scenario import scenario_of
from ...errors import InputValueError
from ...evaluation.caller import Caller
from ...evaluation.memory import AgentState, Remembering
from ...numerics import Flags, Floats, Integers, Observations
from ...support.validation import check_choice
from ..scenario.constants import sizes_of
from ..scenario.fields import OFDMAScenario
from ..step.allocate import weight_factors
from ..step.records import SILENT
from .allocator import Allocator
from .layouts import subband_actions

# The forms of a cell's action:
# - "subbands": the user to serve on each sub-band. If the scenario has more than one power level,
#   the level of each sub-band follows.
# - "weights": a weight for each user, then one number per sub-band, which sets its power.
FORMS = ("subbands", "weights")
SEES_ALL_CELLS_MESSAGE = (
    "this model observes all cells at once, so it cannot play one cell of parallel_env. Play it on "
    "its own Gymnasium environment, or score it with evaluate(model, scenario). parallel_env takes "
    "a policy that was trained on it, as in examples/multi_agent.py, or a function of one cell's "
    "observation."
)


class CellViews:
    """Splits the scenario's observation by cell, and joins the cells' actions into one."""

    def __init__(self, model: Model[OFDMAScenario], action: str) -> None:
        check_choice("action", action, FORMS)
        scenario = model.scenario
        self._model = model
        self._allocator = Allocator(scenario)
        # (cells, entries): where each entry of a cell's observation is in the whole observation.
        self._columns = np.array([self._columns_of(cell) for cell in range(scenario.n_cells)])
        highest = model.observation().highest[self._columns[0]]  # all cells share cell 0's bounds
        highest = np.append(highest, np.ones(scenario.n_cells))  # for the one-hot cell index
        self.observation_space = spaces.Box(0, highest.astype(np.float32))
        n_users = scenario.n_rt + scenario.n_nrt
        n_subbands = scenario.n_subbands
        self.actions: ActionLayout
        if action == "subbands":
            self.actions = subband_actions(sizes_of(scenario), n_subbands, "sub-band")
        else:
            # A segment is a named block of entries. Its `owner` says whom they describe: "all" has
            # an entry for every user, and "shared" belongs to the cell rather than to any user.
            self.actions = ActionLayout(
                f"{n_users + n_subbands} numbers from -1 to 1: one for each user, then "
                f"each sub-band",
                Segment("weights", owner="all", kind="real", shape=(n_users,)),
                Segment("powers", owner="shared", kind="real", shape=(n_subbands,)),
            )

    def _columns_of(self, cell: int) -> Integers:
        """The columns of the whole observation that one cell sees.

        Axes over cells are rotated to put this cell first, so that all cells can share a policy.
        """
        n_cells = self._model.scenario.n_cells
        columns_by_segment = []
        for segment in self._model.observation():
            columns = segment.columns  # indices with the segment's shape, such as (users, cells)
            if segment.owner != "shared":  # the first axis is over users: keep this cell's
                columns = np.split(columns, n_cells)[cell]
            if segment.name == "interference":  # (users, cells)
                columns = np.roll(columns, -cell, axis=1)
            elif segment.name == "sending":  # (cells, sub-bands)
                columns = np.roll(columns, -cell, axis=0)
            columns_by_segment.append(columns.ravel())
        return np.concatenate(columns_by_segment)

    def observations(self, rows: Observations) -> Observations:
        """Return (rows, cells, entries): each cell's observation, then its one-hot index."""
        n_cells = len(self._columns)
        identity = np.eye(n_cells, dtype=np.float32)
        one_hots = np.broadcast_to(identity, (len(rows), n_cells, n_cells))
        return np.concatenate([rows[:, self._columns], one_hots], axis=2)

    def assignments(self, rows: Observations, actions: Any) -> Integers:
        """Convert validated actions (rows, cells, entries) into those of `LambertSchedOFDMA-v0`.

        `rows` holds the whole scenario's observations, which the "weights" form needs.
        """
        if isinstance(self.actions, IntegerActions):  # the "subbands" form
            # Each cell gives [users, levels]. Regroup as [all cells' users, all cells' levels].
            parts = self.actions.split(np.asarray(actions))
            return np.hstack([part.reshape(len(rows), -1) for part in parts.values()])
        observed = self._model.unpack(rows, (len(rows),))  # the observations as named arrays
        parts = self.actions.split(np.asarray(actions))
        # Each user's action, from −1 to 1, scales its fairness weight by a factor of 1/100 to 100.
        factors = weight_factors(parts["weights"].reshape(len(rows), -1))
        weights = observed.fair_weights * factors
        levels = self._levels(parts["powers"])
        # With the power levels fixed, each cell assigns its sub-bands to users by these weights.
        allocation = self._allocator.at_levels(observed, weights, levels)
        return self._allocator.action(allocation)

    def _levels(self, numbers: Floats) -> Integers:
        """Map numbers to power levels: 0 or less is silence, and the levels split (0, 1] evenly."""
        power_of_level = self._allocator.patterns.powers
        levels_by_power = power_of_level.argsort()  # the weakest first
        choices = np.append(SILENT, levels_by_power)
        bins = np.ceil(numbers.clip(0, 1) * len(levels_by_power)).astype(np.int64)
        return np.asarray(choices[bins])


def _one_for_each(name: str, value: Any, n_cells: int) -> list[Any]:
    """A list with a value for each cell, from such a list or from one value for all."""
    values = list(value) if isinstance(value, list | tuple) else [value] * n_cells
    if len(values) != n_cells:
        raise InputValueError(
            f"give one {name}, or one for each of the {n_cells} cells; got {len(values)}"
        )
    return values


class CellPolicies:
    """Calls each cell's policy. `policy` and `normalize` are as `PerCell` takes them."""

    def __init__(self, policy: Any, normalize: Any, n_cells: int) -> None:
        self.policies = _one_for_each("policy", policy, n_cells)
        statistics = _one_for_each("set of statistics", normalize, n_cells)
        self._callers = [
            Caller(cell_policy, cell_statistics, offers_masks=False)
            for cell_policy, cell_statistics in zip(self.policies, statistics, strict=True)
        ]

    def check_statistics(self) -> None:
        """Raise an error if a policy and its normalisation statistics do not go together."""
        for caller in self._callers:
            caller.check_statistics()

    def act(
        self, views: Any, state: AgentState, is_first: Flags, deterministic: bool
    ) -> tuple[list[Any], AgentState]:
        """Return each cell's actions and next recurrent state.

        `views` is (rows, cells, entries), and `is_first` marks the rows that start an episode.
        """
        actions = []
        states = []
        for cell, caller in enumerate(self._callers):
            action, next_state = caller.act(
                views[:, cell],
                state=state[cell],
                episode_start=is_first,
                deterministic=deterministic,
            )
            actions.append(action)
            states.append(next_state)
        return actions, tuple(states)


def form_of(policy: Any) -> str:
    """Infer the form of a policy's actions: "weights" for a `Box` space, else "subbands"."""
    takes_weights = isinstance(getattr(policy, "action_space", None), spaces.Box)
    return "weights" if takes_weights else "subbands"


class PerCell(Remembering):
    """An agent that controls each cell with a policy that sees only that cell.

    The policies observe and act as in `parallel_env`, the multi-agent environment with one agent
    per cell. `evaluate` and the command line apply this class automatically to an agent that has a
    cell's spaces.

    Args:
        policy: One for all cells, or a list with one for each. It has Stable-Baselines3's
            `predict`, or is a function of one observation.
        scenario: An `OFDMAScenario`, a preset's name, a file or an environment.
        action: `"subbands"` or `"weights"`. None infers it from the policy's `action_space`, or
            else uses `"subbands"`.
        normalize: As `evaluate` takes it: one for all cells, or a list with one for each.

    Raises:
        ValueError: If the scenario is of another model, or the number of policies is wrong.
    """

    def __init__(
        self, policy: Any, scenario: Any, action: str | None = None, *, normalize: Any = None
    ) -> None:
        super().__init__()
        source = getattr(scenario, "scenario", scenario)  # an environment gives its scenario
        self.scenario: OFDMAScenario = scenario_of(OFDMAScenario, source)
        model = model_of(self.scenario)
        self._cells = CellPolicies(policy, normalize, self.scenario.n_cells)
        self._form = form_of(self._cells.policies[0]) if action is None else action
        self._normalize = normalize
        self._views = CellViews(model, self._form)
        self._layout = model.observation()
        self.observation_space = self._layout.space()
        env_id = model.env_ids[0]  # LambertSchedOFDMA-v0
        self.action_space = model.action(env_id).space()

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = False,
    ) -> tuple[Integers, Any]:
        """Choose the action of `LambertSchedOFDMA-v0` for one observation, or for each of a batch.

        Args:
            observation: What that environment returned.
            state: What the last call returned, or None at first. If it is never passed, the
                agent carries its state from call to call by itself.
            episode_start: For each observation, whether it is the first of its episode.
            deterministic: Passed to the policies.

        Returns:
            The action or actions, and the state to pass to the next call.

        Raises:
            ValueError: If the observation is from another scenario, a policy's action is not legal,
                or a normalised model has no statistics.
        """
        rows, batch_shape = self._layout.as_batch(observation)
        views = self._views.observations(rows)

        def run_policies(cell_states: AgentState, is_first: Flags) -> tuple[list[Any], AgentState]:
            """Return each cell's actions and next recurrent state."""
            # Check when the whole batch starts, as in the first call, rather than in every slot.
            # `__init__` would be too early: the statistics may still be passed to `evaluate`, which
            # then builds a new `PerCell` with them.
            if is_first.all():
                self._cells.check_statistics()
            return self._cells.act(views, cell_states, is_first, deterministic)

        # The inherited `_advance` runs the policies, and keeps their recurrent state between slots.
        actions, state = self._advance(run_policies, len(rows), state, episode_start)

        checked = [self._views.actions.check(action, (len(rows),)) for action in actions]
        assignments = self._views.assignments(rows, np.stack(checked, axis=1))
        return assignments.reshape(*batch_shape, -1), state

    def _initial_state(self) -> AgentState:
        """The recurrent state before the first step: None for each cell."""
        return (None,) * self.scenario.n_cells

    def _parts(self) -> tuple[list[Any], str, Any]:
        """The policies, their actions' form and their statistics, for `cell_connection.py`."""
        return self._cells.policies, self._form, self._normalize
