"""A study as a paper's table: in LaTeX, in Markdown, as CSV, or for the terminal."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from lsched_gym.result import DEBTS_SCALED
from lsched_gym.support.terminal import one_line, say
from lsched_gym.support.units import NO_OVERHEAD

from ..runs.files import write_csv, write_text
from ..studies.rows import Row
from .columns import column_of, field_label, in_best_unit
from .means import Mean, Selection, by_agent, by_fields, mean_of
from .tables import number, print_table

_USUAL = ("score", "net_throughput", "jain_index", "rate_p5", "latency_p99", "miss_rate")
_MISSED = "† Runs that missed their targets, failed or got no verdict. They have no score."
_BOUGHT = "‡ Partly bought with the tolerance on the targets; the net throughput leaves that out."
_LATEX = {letter: f"\\{letter}" for letter in "&%$#_{}"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': "''"}
_LATEX |= {"[": "{[}", "*": "{*}", "-": "-{}", "`": "{`}"}  # no option of \\\\, and no ligature
_LATEX |= {"±": r"$\pm$", "†": r"$^\dagger$", "‡": r"$^\ddagger$", "α": r"$\alpha$"}


class Entry(NamedTuple):
    text: str
    is_best: bool = False


class Table(NamedTuple):
    header: list[str]
    groups: list[list[list[Entry]]]  # of rows
    n_labels: int  # the first columns, which hold names
    notes: list[str]


def usual_columns(rows: Sequence[Row]) -> list[str]:
    known = [name for name in _USUAL if any(row[name] is not None for row in rows)]
    return [in_best_unit(name, rows) for name in known or ["throughput"]]


def _means(rows: list[Row], name: str, over: list[str]) -> dict[str, Mean]:
    return {agent: mean_of(own, name, over) for agent, own in by_agent(rows).items()}


def _best(means: dict[str, Mean], name: str, rows: list[Row]) -> set[str]:
    """Only an agent that met its targets can be the best. Figures that print alike are equal."""
    column = column_of(name, rows)
    merits = {
        agent: column.better * float(format(mean.value, column.form))
        for agent, mean in means.items()
        if mean.value is not None and not mean.missed and column.better
    }
    return {agent for agent, merit in merits.items() if merit == max(merits.values())}


def _mark(mean: Mean) -> str:
    if not mean.missed:
        return ""
    return " †" if mean.runs == 1 else f" † {mean.missed}/{mean.runs}"


def _entries(rows: list[Row], name: str, over: list[str], marks_misses: bool) -> dict[str, Entry]:
    means, form = _means(rows, name, over), column_of(name, rows).form
    best = _best(means, name, rows)
    return {
        agent: Entry(
            number(mean.value, form, mean.margin)
            + _mark(mean) * marks_misses
            + " ‡" * mean.is_bought,
            agent in best,
        )
        for agent, mean in means.items()
    }


def table_of(shown: Selection, columns: Sequence[str]) -> Table:
    """A row for each point and agent; or, for one column, a row for each point."""
    header, groups = list(map(field_label, shown.fields)), []
    labels = [column_of(name, shown.rows).label for name in columns]
    agents, is_wide = list(by_agent(shown.rows)), len(columns) == 1 and bool(shown.fields)
    for values, rows in by_fields(shown.rows, shown.fields).items():
        point = [Entry(str(value)) for value in values]
        entries = [_entries(rows, name, shown.over, is_wide) for name in columns]
        if is_wide:
            groups.append([point + [entries[0].get(agent, Entry("-")) for agent in agents]])
        else:
            means = _means(rows, columns[0], shown.over)
            groups.append(
                [
                    [*point, Entry(a + _mark(means[a])), *(each[a] for each in entries)]
                    for a in means
                ]
            )
    notes = [f"The entries are the {labels[0]}."] if is_wide else []
    notes += _notes(shown, "".join(entry.text for rows in groups for row in rows for entry in row))
    if is_wide:
        return Table(header + agents, [[row for (row,) in groups]], len(header), notes)
    return Table([*header, "agent", *labels], groups, len(header) + 1, notes)


def _notes(shown: Selection, text: str) -> list[str]:
    objectives = dict.fromkeys(row["objective"] for row in shown.rows if row["optimum"])
    loose = dict.fromkeys(row["optimum_notes"] for row in shown.rows if row["optimum_notes"])
    over = " and ".join(map(field_label, shown.over))
    notes = [f"The objective is {' or '.join(objectives)}."] if objectives else []
    notes += [f"The bound is loose. {note}" for note in loose]
    notes.append(f"± is a 95% interval over {f'the values of {over}' if over else 'seeds'}.")
    notes += [NO_OVERHEAD] * any(
        (row["record"].get("units") or {}).get("omits_overhead") for row in shown.rows
    )
    results = {
        row["label"]: row["record"].get("result", {})
        for row in shown.rows
        if row["record"].get("result", {}).get("debts_scaled")
    }
    notes += [f"{', '.join(results)}: {DEBTS_SCALED}"] * bool(results)
    return notes + [note for note in (_MISSED, _BOUGHT) if note[0] in text] + shown.notes


def _in_latex(text: str) -> str:
    return "".join(_LATEX.get(letter, letter) for letter in one_line(text))


def as_latex(table: Table) -> str:
    def line(entries: Sequence[Entry]) -> str:
        forms = (r"\textbf{%s}" if each.is_best else "%s" for each in entries)
        texts = (form % _in_latex(each.text) for form, each in zip(forms, entries, strict=True))
        return " & ".join(texts) + " \\\\\n"

    alignment = "l" * table.n_labels + "r" * (len(table.header) - table.n_labels)
    parts = [
        line(list(map(Entry, table.header))),
        *("".join(map(line, rows)) for rows in table.groups),
    ]
    body = "\\midrule\n".join(parts)
    notes = _in_latex(" ".join(table.notes))
    return (
        "% This needs \\usepackage{booktabs,graphicx}. A table that is too wide is scaled to fit.\n"
        "\\noindent\\resizebox{\\ifdim\\width>\\linewidth\\linewidth\\else\\width\\fi}{!}{%\n"
        f"\\begin{{tabular}}{{{alignment}}}\n\\toprule\n{body}\\bottomrule\n\\end{{tabular}}}}\n"
        f"\\par\\smallskip{{\\footnotesize {notes}\\par}}\n"
    )


def _in_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|~$&!#@:])", r"\\\1", one_line(text))


def as_markdown(table: Table) -> str:
    def line(texts: Sequence[str]) -> str:
        return f"| {' | '.join(texts)} |\n"

    text = line(list(map(_in_markdown, table.header)))
    text += line([":--"] * table.n_labels + ["--:"] * (len(table.header) - table.n_labels))
    for row in (row for rows in table.groups for row in rows):
        text += line(
            [("**%s**" if each.is_best else "%s") % _in_markdown(each.text) for each in row]
        )
    return f"{text}\n{_in_markdown(' '.join(table.notes))}\n"


def as_numbers(shown: Selection, columns: Sequence[str]) -> list[Row]:
    """The means in full, in the units of `results.csv`. `best_in` stands for the bold type."""
    lines = []
    for values, rows in by_fields(shown.rows, shown.fields).items():
        means = {name: _means(rows, name, shown.over) for name in columns}
        for agent, first in means[columns[0]].items():
            line = {
                f"scenario.{f}" if f in columns else f: v
                for f, v in zip(shown.fields, values, strict=True)
            }
            line |= {"agent": agent, "runs": first.runs, "missed": first.missed}
            for name in columns:
                mean, scale = means[name][agent], column_of(name, rows).scale
                line[name] = mean.value and mean.value / scale
                line[f"{name}_ci95"] = mean.margin and mean.margin / scale
            best = [name for name in columns if agent in _best(means[name], name, rows)]
            lines.append(line | {"best_in": " ".join(best)})
    return lines


def print_study(shown: Selection, columns: Sequence[str]) -> None:
    table = table_of(shown, columns)
    print_table(
        table.header, [[each.text for each in row] for rows in table.groups for row in rows]
    )
    say(*table.notes)


def write_table(shown: Selection, columns: Sequence[str], path: Path) -> None:
    """The path's ending gives the format."""
    if (ending := path.suffix.lower()) not in (".tex", ".md", ".csv"):
        raise ValueError(f"--out must end in .tex, .md or .csv; got {path}")
    path.parent.mkdir(parents=True, exist_ok=True)
    if ending == ".csv":
        write_csv(path, as_numbers(shown, columns))
    else:
        write_text(path, (as_latex if ending == ".tex" else as_markdown)(table_of(shown, columns)))
