"""The plots of a benchmark's HTML report. Each agent has the same colour in all of them.

Real-time (RT) users have packets with deadlines and a target for the fraction delivered on time.
Throughput is that of the non-real-time (NRT) users. The score is the fraction of the optimum, or of
an upper bound on it, that an agent achieved; its "losses" split the remainder by cause.
`result.feasible` says that the agent met its delivery targets and its power budget.
"""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import EngFormatter, MaxNLocator

from lsched_gym.core.optimum import BOUND_NAMES, objective_name
from lsched_gym.evaluation.result import Losses, Result, loss_name
from lsched_gym.numerics import Floats

from ..experiments.rows import Row
from ..experiments.work import QUEUES
from .plots import DASHED, add_legend, draw_latency, new_figure, shortened, styles_of
from .ranking import Ranking, number, score_text

_WIDTH = 10  # in inches
_MANY_USERS = 30  # more users than this get smaller markers
_NOT_OK_TEXT = "the agent missed its targets, or got no verdict"
# The style of the bar of an agent that is not known to have met its targets.
_HATCHED = {"alpha": 0.45, "hatch": "//", "edgecolor": "white"}
# A white box that hides any line passing behind a label.
_LABEL_BACKGROUND = {"facecolor": "white", "edgecolor": "none", "pad": 1}
# One colour for each field of `Losses`, in order.
_LOSS_COLOURS = (
    "#332288",
    "#88CCEE",
    "#117733",
    "#DDCC77",
    "#882255",
    "#999999",
    "#CC6677",
    "#000000",
)


class _Agent(NamedTuple):
    name: str
    result: Result
    colour: str
    row: Row  # the agent's row in the table of results, as a dict from column to value


def _agents(ranking: Ranking) -> list[_Agent]:
    """The agents that were measured, best first."""
    styles = styles_of([record["agent"] for record in ranking.study.records])
    return [
        _Agent(name, result, styles[name]["color"], row) for name, row, result in ranking.standings
    ]


def _names(agents: Sequence[_Agent]) -> list[str]:
    return [agent.name for agent in agents]


def _rate_unit(ranking: Ranking) -> tuple[float, str]:
    """Return the factor that converts a throughput to the display unit, and the unit's name."""
    units = ranking.scenario.units()  # None if the scenario has no physical units
    if units:
        mbps_per_simulator_unit = units.mbps(throughput=1)
        return mbps_per_simulator_unit, units.rate_unit
    return 1.0, "NRT packets a slot"


def _single_panel(height: float) -> tuple[Figure, Any]:
    figure, panels = new_figure("A", _WIDTH, height)  # a Matplotlib mosaic of one panel, named A
    return figure, panels["A"]


def _bar_panel(n_bars: int) -> tuple[Figure, Any]:
    return _single_panel(height=0.9 + 0.36 * n_bars)


def _name_bars(panel: Any, agents: Sequence[_Agent]) -> None:
    """Label each bar with its agent's name. Dollar signs in a name are not parsed as math."""
    names = [shortened(agent.name) for agent in agents]
    panel.set_yticks(range(len(names)), names, parse_math=False)


def _bars(
    agents: Sequence[_Agent], values: Sequence[float], notes: Sequence[str]
) -> tuple[Figure, Any]:
    """Draw an annotated bar for each agent, hatched unless the agent met its targets."""
    figure, panel = _bar_panel(len(agents))
    for place, agent in enumerate(agents):
        style = {} if agent.result.feasible else _HATCHED
        bar = panel.barh(place, values[place], facecolor=agent.colour, **style)
        panel.bar_label(bar, [notes[place]], padding=8, bbox=_LABEL_BACKGROUND, zorder=4)
    _name_bars(panel, agents)
    panel.invert_yaxis()
    panel.margins(x=0.2)
    panel.grid(axis="y", visible=False)
    return figure, panel


def _offsets(n_agents: int) -> Floats:
    """Return each agent's horizontal offset from a user's tick, so markers do not overlap."""
    # Space them evenly inside (-0.4, 0.4), without the end points. A single agent is centred.
    return np.linspace(-0.4, 0.4, n_agents + 2)[1:-1]


def _marker_size(n_users: int) -> int:
    return 5 if n_users <= _MANY_USERS else 2


def throughput(ranking: Ranking) -> Figure:
    """A bar for each agent's throughput, with its score, and a line at the bound."""
    agents = _agents(ranking)
    scale, unit = _rate_unit(ranking)
    # Without a fairness objective, the fair throughput equals the total throughput.
    rates = [scale * (agent.result.fair_throughput or 0) for agent in agents]
    scores = [score_text(agent.result) for agent in agents]
    figure, panel = _bars(agents, rates, scores)

    label = f"{objective_name(ranking.scenario.problem().fairness)} in {unit}"
    bound = ranking.bound()
    if bound and bound.throughput is not None:
        panel.axvline(scale * bound.throughput, **DASHED)
        label += f", and the score (dashed: the {BOUND_NAMES[bound.kind]})"
    panel.set_xlabel(label)
    return figure


def losses(ranking: Ranking) -> Figure:
    """A bar for each agent that has a score, in which its kinds of loss are stacked."""
    agents = [agent for agent in _agents(ranking) if agent.result.losses]
    figure, panel = _bar_panel(n_bars=max(len(agents), 3))  # at least three bars high

    all_kinds = [field.name for field in fields(Losses)]
    colours = dict(zip(all_kinds, _LOSS_COLOURS, strict=True))
    kinds = [kind for kind in all_kinds if _points_lost(agents, kind).any()]
    if not kinds:
        # No agent lost anything. Draw bars of zero length anyway, to carry the "0.00" labels.
        kinds = [all_kinds[0]]

    places = np.arange(len(agents))
    totals = np.zeros(len(agents))
    for kind in kinds:
        points = _points_lost(agents, kind)
        bars = panel.barh(places, points, left=totals, color=colours[kind])
        totals += points

    notes = []
    for agent, total in zip(agents, totals, strict=True):
        note = f"{total:.2f}"
        if not agent.result.feasible:
            note += f", {agent.result.status}"
        notes.append(note)
    # `bars` is the last segment that was stacked, so each label goes at the end of its stack.
    panel.bar_label(bars, notes, padding=8)

    _name_bars(panel, agents)
    # The factor 1.4 leaves room for the labels, and `initial` keeps the range from being empty.
    panel.set(xlabel="points of score lost", xlim=(0, 1.4 * totals.max(initial=0.1)))
    panel.invert_yaxis()
    panel.grid(axis="y", visible=False)
    patches = [Patch(color=colours[kind]) for kind in kinds]
    add_legend(figure, patches, [loss_name(kind) for kind in kinds])
    return figure


def _points_lost(agents: Sequence[_Agent], kind: str) -> Floats:
    """Return the percentage points of score that each agent loses to one kind of loss."""
    return np.array([100 * getattr(agent.result.losses, kind) for agent in agents])


def power(ranking: Ranking) -> Figure:
    """A bar for each agent's mean power, and a line at the budget."""
    agents = _agents(ranking)
    powers = [agent.result.avg_power or 0.0 for agent in agents]
    units = ranking.scenario.units()
    if units:
        notes = [f"{number(units.dbm(mean_power), '.2f')} dBm" for mean_power in powers]
    else:
        notes = [number(mean_power, "#.4g") for mean_power in powers]
    figure, panel = _bars(agents, powers, notes)
    for budget in ranking.scenario.problem().power_budgets:
        panel.axvline(budget, **DASHED)
    panel.set_xlabel("mean power (dashed: the budget)")
    return figure


def delivery(ranking: Ranking) -> Figure:
    """Each RT user's share of delivered packets under each agent, and its target."""
    agents = _agents(ranking)
    targets = ranking.scenario.problem().delivery_targets
    users = np.arange(len(targets))
    figure, panel = _single_panel(height=3.4)

    target_lines = panel.hlines(targets, xmin=users - 0.45, xmax=users + 0.45, zorder=3, **DASHED)
    lines = [target_lines]
    for offset, agent in zip(_offsets(len(agents)), agents, strict=True):
        style = {"color": agent.colour, "markersize": _marker_size(len(users))}
        lines += panel.plot(users + offset, agent.result.delivery, "o", **style)
    panel.set(xlabel="RT user", ylabel="share delivered")
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    add_legend(figure, lines, ["target", *_names(agents)])
    return figure


def user_rates(ranking: Ranking) -> Figure:
    """Each NRT user's rate under each agent."""
    agents = _agents(ranking)
    users = np.arange(len(ranking.scenario.problem().nrt_loads))
    scale, unit = _rate_unit(ranking)
    figure, panel = _single_panel(height=3.4)

    lines = []
    for offset, agent in zip(_offsets(len(agents)), agents, strict=True):
        style = {"color": agent.colour, "markersize": _marker_size(len(users))}
        marker = "o" if agent.result.feasible else "x"
        rates = np.multiply(scale, agent.result.nrt_throughputs)
        lines += panel.plot(users + offset, rates, marker, **style)
    panel.set(xlabel=f"NRT user (×: {_NOT_OK_TEXT})", ylabel=unit)
    _, top = panel.get_ylim()
    panel.set_ylim(0, 1.08 * top)  # start at 0, and leave room above the highest marker
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    add_legend(figure, lines, _names(agents))
    return figure


def latency(ranking: Ranking) -> Figure:
    """Plot P(an RT packet's latency > t) against t for each agent, and the allowed miss rate."""
    agents = _agents(ranking)
    units = ranking.scenario.units()
    slot_duration = units.ms(slots=1) if units else 1
    unit = "ms" if units else "slots"
    figure, panel = _single_panel(height=3.8)

    lines = []
    names = _names(agents)
    for agent in agents:
        style = {"color": agent.colour, "linestyle": "-" if agent.result.feasible else ":"}
        lines.append(draw_latency(panel, [agent.result], slot_duration, style))
    allowed_misses = 1 - ranking.scenario.problem().delivery_targets
    if len(allowed_misses) and allowed_misses.mean() > 0:
        lines.append(panel.axhline(allowed_misses.mean(), **DASHED))
        names.append("misses allowed")
    panel.set_xlabel(
        f"latency in {unit}; the floor is the share that expired (dotted: {_NOT_OK_TEXT})"
    )
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    add_legend(figure, lines, names)
    return figure


def queues(ranking: Ranking) -> Figure:
    """Plot each agent's queues over time, including the unmeasured burn-in before slot 0.

    A virtual queue accumulates the violation of a constraint: it grows while an RT user is behind
    its delivery target, or while the power exceeds its budget. The backlog is the NRT users' queue
    of real packets.
    """
    agents = _agents(ranking)
    # Each panel is named by the symbol of its queue: Y, Q or X.
    titles = {"Y": "RT virtual queue", "Q": "NRT backlog"}
    if len(ranking.scenario.problem().power_budgets):
        titles["X"] = "power's virtual queue"
    layout = ";".join(titles)  # Matplotlib's mosaic notation: "Y;Q" puts panel Y above panel Q
    figure, panels = new_figure(layout, _WIDTH, 6.5, sharex=True)

    lines = []
    for agent in agents:
        queue_file = agent.row["record"]["folder"] / QUEUES
        slots, rt_queue, nrt_backlog, power_queue = np.load(queue_file)
        histories = {"Y": rt_queue, "Q": nrt_backlog, "X": power_queue}
        style = {"color": agent.colour, "linewidth": 1.2}
        agent_lines: list[Any] = []
        for symbol in titles:
            agent_lines += panels[symbol].plot(slots, histories[symbol], **style)
        lines.append(agent_lines[-1])  # one line stands for the agent in the legend

    burn_in = max(agent.row["burn_in"] for agent in agents)
    for symbol, title in titles.items():
        panel = panels[symbol]
        panel.axvspan(-burn_in, 0, color="#000000", alpha=0.06, linewidth=0)
        panel.set(ylabel=title, yscale="linear" if symbol == "Q" else "symlog")
        panel.set(xlim=(-burn_in, ranking.evaluation.slots), ylim=(0, None))
        panel.yaxis.set_major_formatter(EngFormatter(sep=""))
    bottom_panel = panels[list(titles)[-1]]
    bottom_panel.set_xlabel("slot (shaded: burn-in); means over users and runs")
    bottom_panel.xaxis.set_major_formatter(EngFormatter(sep=""))
    add_legend(figure, lines, _names(agents))
    return figure
