"""Render the results of `lsched benchmark` as a single self-contained HTML page.

The page shows the scenario, the ranking of the agents, and the plots of `report_plots`, which are
embedded as SVG. RT and NRT stand for real-time and non-real-time users.
"""

import base64
import io
import warnings

import matplotlib
from matplotlib.figure import Figure

from lsched_gym.core.scenario import BaseScenario

from ..experiments.files import library_versions
from . import report_plots
from .ranking import Ranking, ranking_table
from .tables import as_html, escape_html

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 78rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
p, ul { max-width: 62rem } h2 { margin: 2rem 0 0.5rem }
img { max-width: 100% } .table { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 0.9em }
th, td { padding: 0.25rem 0.5rem; white-space: nowrap;
         border-bottom: 1px solid #ddd; text-align: right }
.scenario span { display: inline-block; margin-right: 1em; font-size: 0.9em }
th { white-space: normal; vertical-align: bottom }
th:first-child, td:first-child { text-align: left; padding-left: 0 }
"""
# The heading of each plot, and the function that draws it.
_SECTIONS = {
    "Throughput": report_plots.throughput,
    "Where each agent loses": report_plots.losses,
    "Delivery against each RT user's target": report_plots.delivery,
    "RT latency": report_plots.latency,
    "Each NRT user's rate": report_plots.user_rates,
    "Mean power against the budget": report_plots.power,
    "Queues over time": report_plots.queues,
}


def _scenario_fields(scenario: BaseScenario) -> str:
    """Return the scenario's fields as HTML. Fields that differ from the defaults are bold."""
    default_scenario = type(scenario)()
    # `_rows` returns the (name, value) text pairs that printing a scenario shows.
    default_rows = default_scenario._rows()
    spans = []
    for row in scenario._rows():
        text = escape_html(" = ".join(row))
        if row not in default_rows:
            text = f"<b>{text}</b>"
        spans.append(f"<span>{text}</span>")
    return " ".join(spans)


def _image(figure: Figure, title: str) -> str:
    """Return an HTML `img` element with the figure embedded as SVG."""
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", metadata={"Date": None})  # omit the timestamp
    content = base64.b64encode(svg.getvalue()).decode()
    return f'<img alt="{escape_html(title)}" src="data:image/svg+xml;base64,{content}">'


def _pictures(ranking: Ranking) -> list[str]:
    """Return the HTML heading and image of each plot that applies to the scenario."""
    problem = ranking.scenario.problem()  # the scenario's objective and constraints
    has_power_budget = len(problem.power_budgets) > 0
    parts = []
    # Save labels as characters instead of outlines. The browser then draws them in its own fonts,
    # so warnings about glyphs that matplotlib's fonts lack are irrelevant.
    svg_settings = matplotlib.rc_context({"svg.fonttype": "none"})
    with svg_settings, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        for title, draw in _SECTIONS.items():
            if draw is report_plots.power and not has_power_budget:
                continue
            parts.append(f"<h2>{escape_html(title)}</h2>")
            parts.append(_image(draw(ranking), title))
    return parts


def _method_section(ranking: Ranking) -> str:
    """The section that says how the agents were measured."""
    # Each measured agent has a "standing", whose `row` holds its metrics by name.
    burn_ins = {standing.row["burn_in"] for standing in ranking.standings}  # in slots
    burn_in_text = f"{min(burn_ins):,}"
    if len(burn_ins) > 1:
        burn_in_text += f" to {max(burn_ins):,}"
    evaluation = ranking.evaluation
    return (
        f"<h2>Method</h2><p>Each agent made {evaluation.eval_seeds} runs from empty queues on "
        f"the same seeds: {burn_in_text} slots of burn-in, then {evaluation.slots:,} measured.</p>"
    )


def html_report(ranking: Ranking) -> str:
    """The whole page: the scenario, the ranking, the pictures, the method and the versions."""
    table = ranking_table(ranking)
    failures = [f"{label} failed: {error}" for label, error in ranking.failures().items()]
    parts = [
        "<h1>lsched-gym benchmark</h1>",
        f'<p class="scenario"><b>Scenario:</b> {_scenario_fields(ranking.scenario)}</p>',
        as_html(table._replace(notes=[*table.notes, *failures])),
    ]
    if ranking.standings:  # at least one agent was measured
        parts += [*_pictures(ranking), _method_section(ranking)]
    versions = ", ".join(f"{name} {version}" for name, version in library_versions().items())
    parts.append(f"<p>{escape_html(versions)}</p>")
    body = "\n".join(parts)
    return (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width">\n'
        f"<title>lsched-gym benchmark</title>\n<style>{_STYLE}</style>\n{body}\n"
    )
