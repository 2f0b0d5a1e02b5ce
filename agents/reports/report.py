"""A benchmark as one HTML page that needs no other file."""

import base64
import html
import io
import warnings
from collections.abc import Iterable, Sequence

import matplotlib
from matplotlib.figure import Figure

from lsched_gym.core.scenario import BaseScenario
from lsched_gym.support.terminal import one_line

from ..experiments.comparison import Comparison
from ..experiments.files import library_versions
from . import report_plots
from .tables import result_notes, results_table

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
_SECTIONS = {
    "Throughput": report_plots.ranking,
    "Where each agent loses": report_plots.losses,
    "Delivery against each RT user's target": report_plots.delivery,
    "RT latency": report_plots.latency,
    "Each NRT user's rate": report_plots.user_rates,
    "Mean power against the budget": report_plots.power,
    "Queues over time": report_plots.queues,
}


def escape(text: str) -> str:
    return html.escape(one_line(text))


def _table(header: Sequence[str], *rows: Sequence[str]) -> str:
    def line(tag: str, fields: Sequence[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(field)}</{tag}>' for field in fields)}</tr>\n"

    body = "".join(line("td", row) for row in rows)
    return f'<div class="table"><table>\n{line("th", header)}{body}</table></div>'


def _list(items: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>"


def _scenario_fields(scenario: BaseScenario) -> str:
    """The fields as HTML, in bold where they are not the default's."""
    usual, spans = type(scenario)()._rows(), []
    for row in scenario._rows():
        text = escape(" = ".join(row))
        spans.append(f"<span>{text}</span>" if row in usual else f"<span><b>{text}</b></span>")
    return " ".join(spans)


def _image(figure: Figure, title: str) -> str:
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", metadata={"Date": None})
    content = base64.b64encode(svg.getvalue()).decode()
    return f'<img alt="{escape(title)}" src="data:image/svg+xml;base64,{content}">'


def html_report(comparison: Comparison) -> str:
    results, evaluation, scenario = comparison.results, comparison.evaluation, comparison.scenario
    notes = result_notes(results, scenario)
    notes += [f"{name} failed: {failure}" for name, failure in comparison.failures.items()]
    parts = [
        "<h1>lsched-gym benchmark</h1>",
        f'<p class="scenario"><b>Scenario:</b> {_scenario_fields(scenario)}</p>',
        _table(*results_table(results, scenario, comparison.versus)),
        _list(notes),
    ]
    if results:
        style = matplotlib.rc_context({"svg.fonttype": "none"})  # the browser has the glyphs
        with style, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph")
            for title, draw in _SECTIONS.items():
                if draw is not report_plots.power or len(scenario.problem().power_budgets):
                    parts += [f"<h2>{escape(title)}</h2>", _image(draw(comparison), title)]
        least, *longer = sorted({rollout.burn_in for rollout in comparison.rollouts.values()})
        burn_in = f"{least:,} to {longer[-1]:,}" if longer else f"{least:,}"
        parts.append(
            f"<h2>Method</h2><p>Each agent made {evaluation.eval_seeds} runs from empty queues on "
            f"the same seeds: {burn_in} slots of burn-in, then {evaluation.slots:,} measured.</p>"
        )
    versions = ", ".join(f"{name} {version}" for name, version in library_versions().items())
    parts += [f"<p>{escape(versions)}</p>"]
    return (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width">\n'
        f"<title>lsched-gym benchmark</title>\n<style>{_STYLE}</style>\n" + "\n".join(parts) + "\n"
    )
