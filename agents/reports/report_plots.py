"""The pictures of a benchmark's report. An agent has one colour in all of them."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, fields
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import EngFormatter, MaxNLocator

from lsched_gym.core.optimum import CEILINGS, objective_name
from lsched_gym.evaluation.result import Losses, Result, loss_name

from ..experiments.work import QUEUES
from .plots import DASHED, add_legend, draw_latency, new_figure, shortened, styles_of
from .ranking import Ranking, number, score_text

_WIDTH = 10
_NOT_OK = "the agent missed its targets, or got no verdict"
_BACKING = {"facecolor": "white", "edgecolor": "none", "pad": 1}  # hides a line behind a label
# They are unlike any agent's.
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


def _results(ranking: Ranking) -> dict[str, Result]:
    return {standing.label: standing.result for standing in ranking.standings}


def _agents(ranking: Ranking) -> Iterator[tuple[str, Result, str]]:
    styles = styles_of([record["agent"] for record in ranking.study.records])
    for name, result in _results(ranking).items():
        yield name, result, styles[name]["color"]


def _rate_unit(ranking: Ranking) -> tuple[float, str]:
    units = ranking.scenario.units()
    return (units.mbps(1), units.rate_unit) if units else (1.0, "NRT packets a slot")


def _name_bars(panel: Any, names: Sequence[str]) -> None:
    """A name with dollar signs is not a formula."""
    panel.set_yticks(range(len(names)), list(map(shortened, names)), parse_math=False)


def _bars(ranking: Ranking, values: Sequence[float], notes: Sequence[str]) -> tuple[Figure, Any]:
    figure, panels = new_figure("A", _WIDTH, 0.9 + 0.36 * len(notes))
    panel = panels["A"]
    for place, (_, result, colour) in enumerate(_agents(ranking)):
        style = {} if result.feasible else {"alpha": 0.45, "hatch": "//", "edgecolor": "white"}
        bar = panel.barh(place, values[place], facecolor=colour, **style)
        panel.bar_label(bar, [notes[place]], padding=8, bbox=_BACKING, zorder=4)
    _name_bars(panel, list(_results(ranking)))
    panel.invert_yaxis()
    panel.margins(x=0.2)
    panel.grid(axis="y", visible=False)
    return figure, panel


def throughput(ranking: Ranking) -> Figure:
    results = _results(ranking).values()
    notes = list(map(score_text, results))
    best, (scale, unit) = ranking.bound(), _rate_unit(ranking)
    rates = [scale * (each.fair_throughput or 0) for each in results]
    figure, panel = _bars(ranking, rates, notes)
    label = f"{objective_name(ranking.scenario.problem().fairness)} in {unit}"
    if best and best.throughput is not None:
        panel.axvline(scale * best.throughput, **DASHED)
        label += f", and the score (dashed: the {CEILINGS[best.kind]})"
    panel.set_xlabel(label)
    return figure


def losses(ranking: Ranking) -> Figure:
    """A stacked bar for each agent that has a score."""
    results = _results(ranking)
    scored = {name: asdict(each.losses) for name, each in results.items() if each.losses}
    figure, panels = new_figure("A", _WIDTH, 0.9 + 0.36 * max(len(scored), 3))
    panel, places, left = panels["A"], np.arange(len(scored)), np.zeros(len(scored))
    keys = []
    colours = dict(zip((kind.name for kind in fields(Losses)), _LOSS_COLOURS, strict=True))
    kinds = [kind for kind in colours if any(each[kind] for each in scored.values())] or ["choices"]
    for kind in kinds:
        colour = colours[kind]
        points = np.array([100 * shares[kind] for shares in scored.values()])
        bars = panel.barh(places, points, left=left, color=colour)
        keys.append(Patch(color=colour))
        left += points
    totals = [
        f"{total:.2f}" if results[name].feasible else f"{total:.2f}, {results[name].status}"
        for name, total in zip(scored, left, strict=True)
    ]
    panel.bar_label(bars, totals, padding=8)
    _name_bars(panel, list(scored))
    panel.set(xlabel="points of score lost", xlim=(0, 1.4 * left.max(initial=0.1)))
    panel.invert_yaxis()
    panel.grid(axis="y", visible=False)
    add_legend(figure, keys, list(map(loss_name, kinds)))
    return figure


def power(ranking: Ranking) -> Figure:
    powers = [each.avg_power or 0.0 for each in _results(ranking).values()]
    units = ranking.scenario.units()
    notes = [
        f"{number(units.dbm(each), '.2f')} dBm" if units else number(each, "#.4g")
        for each in powers
    ]
    figure, panel = _bars(ranking, powers, notes)
    for budget in ranking.scenario.problem().power_budgets:
        panel.axvline(budget, **DASHED)
    panel.set_xlabel("mean power (dashed: the budget)")
    return figure


def delivery(ranking: Ranking) -> Figure:
    figure, panels = new_figure("A", _WIDTH, 3.4)
    targets = ranking.scenario.problem().delivery_targets
    panel, users = panels["A"], np.arange(len(targets))
    lines = [panel.hlines(targets, users - 0.45, users + 0.45, zorder=3, **DASHED)]
    offsets = np.linspace(-0.4, 0.4, len(ranking.standings) + 2)[1:-1]
    for offset, (_, result, colour) in zip(offsets, _agents(ranking), strict=True):
        size = 5 if len(users) <= 30 else 2
        lines += panel.plot(users + offset, result.delivery, "o", color=colour, markersize=size)
    panel.set(xlabel="RT user", ylabel="share delivered")
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    add_legend(figure, lines, ["target", *_results(ranking)])
    return figure


def user_rates(ranking: Ranking) -> Figure:
    figure, panels = new_figure("A", _WIDTH, 3.4)
    panel, users = panels["A"], np.arange(len(ranking.scenario.problem().nrt_loads))
    scale, unit = _rate_unit(ranking)
    offsets, lines = np.linspace(-0.4, 0.4, len(ranking.standings) + 2)[1:-1], []
    for offset, (_, result, colour) in zip(offsets, _agents(ranking), strict=True):
        style = {"color": colour, "markersize": 5 if len(users) <= 30 else 2}
        marker = "o" if result.feasible else "x"
        rates = np.multiply(scale, result.nrt_throughputs)
        lines += panel.plot(users + offset, rates, marker, **style)
    panel.set(xlabel=f"NRT user (×: {_NOT_OK})", ylabel=unit)
    panel.set_ylim(0, 1.08 * panel.get_ylim()[1])
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    add_legend(figure, lines, list(_results(ranking)))
    return figure


def latency(ranking: Ranking) -> Figure:
    figure, panels = new_figure("A", _WIDTH, 3.8)
    panel, lines = panels["A"], []
    units = ranking.scenario.units()
    slot, unit = (units.ms(1), "ms") if units else (1, "slots")
    for _, result, colour in _agents(ranking):
        style = {"color": colour, "linestyle": "-" if result.feasible else ":"}
        lines.append(draw_latency(panel, [result], slot, style))
    allowed = 1 - ranking.scenario.problem().delivery_targets
    if len(allowed) and allowed.mean() > 0:
        lines.append(panel.axhline(allowed.mean(), **DASHED))
    panel.set_xlabel(f"latency in {unit}; the floor is the share that expired (dotted: {_NOT_OK})")
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    add_legend(figure, lines, [*_results(ranking), "misses allowed"][: len(lines)])
    return figure


def queues(ranking: Ranking) -> Figure:
    titles = {"Y": "RT virtual queue", "Q": "NRT backlog"}
    if len(ranking.scenario.problem().power_budgets):
        titles["X"] = "power's virtual queue"
    figure, panels = new_figure(";".join(titles), _WIDTH, 6.5, sharex=True)
    lines = []
    for standing, (_, _, colour) in zip(ranking.standings, _agents(ranking), strict=True):
        slots, *histories = np.load(standing.row["record"]["folder"] / QUEUES)
        for letter, history in zip(titles, histories, strict=False):
            (line,) = panels[letter].plot(slots, history, color=colour, linewidth=1.2)
        lines.append(line)
    burn_in = max(standing.row["burn_in"] for standing in ranking.standings)
    for letter, title in titles.items():
        panel = panels[letter]
        panel.axvspan(-burn_in, 0, color="#000000", alpha=0.06, linewidth=0)
        panel.set(ylabel=title, yscale="linear" if letter == "Q" else "symlog")
        panel.set(xlim=(-burn_in, ranking.evaluation.slots), ylim=(0, None))
        panel.yaxis.set_major_formatter(EngFormatter(sep=""))
    panel.set_xlabel("slot (shaded: burn-in); means over users and runs")
    panel.xaxis.set_major_formatter(EngFormatter(sep=""))
    add_legend(figure, lines, list(_results(ranking)))
    return figure
