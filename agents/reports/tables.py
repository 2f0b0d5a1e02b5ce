"""A format-independent table, and functions that render it.

A `Table` can be printed to the terminal, or written as Markdown, LaTeX or HTML. A CSV file gets the
unformatted numbers instead. The `as_*` functions render a whole table, and the "escape"
functions make one piece of text safe for a format.
"""

import html
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import rich.box
import rich.console
import rich.table
import rich.text

from lsched_gym.errors import InputValueError
from lsched_gym.support.terminal import one_line, printable, say

from ..experiments.files import write_csv, write_text
from ..experiments.rows import Row

# What LaTeX needs in place of each character that it would misread.
_LATEX_ESCAPES = {
    "&": r"\&",
    "%": r"\%",
    "$": r"\$",
    "#": r"\#",
    "_": r"\_",
    "{": r"\{",
    "}": r"\}",
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
    # At the start of a row, "[" and "*" would be read as arguments of the preceding "\\".
    "[": "{[}",
    "*": "{*}",
    # Repeated "-" or "`" would form ligatures (dashes and quotation marks).
    "-": "-{}",
    "`": "{`}",
    # Non-ASCII symbols.
    "±": r"$\pm$",
    "…": r"\ldots{}",
    "×": r"$\times$",
    "‡": r"$^\ddagger$",
    "α": r"$\alpha$",
}


class Entry(NamedTuple):
    """One cell of a table."""

    text: str
    is_best: bool = False  # whether it is bold, in the formats that can show that


class Table(NamedTuple):
    """A header, lines of entries, and the sentences that stand below them."""

    header: Sequence[str]
    # The entries by group, line and column. LaTeX separates the groups with a \midrule.
    groups: Sequence[Sequence[Sequence[Entry]]]
    n_label_columns: int = 1  # the number of leading columns that hold names and are left-aligned
    notes: Sequence[str] = ()

    def lines(self) -> list[Sequence[Entry]]:
        return [line for group in self.groups for line in group]


def plain_table(
    header: Sequence[str], lines: Sequence[Sequence[str]], notes: Sequence[str] = ()
) -> Table:
    """A table in which nothing is bold."""
    group = []
    for line in lines:
        group.append([Entry(text) for text in line])
    return Table(header, [group], notes=notes)


def print_table(table: Table) -> None:
    """Print a table and its notes. Entries are text, never markup, and are never cut."""
    grid = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column, title in enumerate(table.header):
        is_label = column < table.n_label_columns
        grid.add_column(_escape_terminal(title), justify="left" if is_label else "right")
    for line in table.lines():
        grid.add_row(*(_escape_terminal(entry.text) for entry in line))
    # The very large width stops rich from wrapping or truncating the columns.
    rich.console.Console(width=10_000, force_jupyter=False).print(grid)
    if table.notes:
        say(*table.notes)


def _escape_terminal(text: str) -> rich.text.Text:
    return rich.text.Text(printable(one_line(text)))


def as_latex(table: Table) -> str:
    """The table in booktabs' style, with its notes in small type below it."""
    n_value_columns = len(table.header) - table.n_label_columns
    alignment = "l" * table.n_label_columns + "r" * n_value_columns
    blocks = [_latex_line([Entry(title) for title in table.header])]
    for group in table.groups:
        blocks.append("".join(_latex_line(line) for line in group))
    body = "\\midrule\n".join(blocks)
    tabular = "\\begin{tabular}{" + alignment + "}\n"
    tabular += "\\toprule\n" + body + "\\bottomrule\n\\end{tabular}"
    notes = _escape_latex(" ".join(table.notes))
    width = r"\ifdim\width>\linewidth\linewidth\else\width\fi"  # min(the table's, the page's)
    latex_lines = [
        r"% This needs \usepackage{booktabs,graphicx}. A table that is too wide is scaled to fit.",
        r"\noindent\resizebox{" + width + "}{!}{%",
        tabular + "}",  # the brace closes \resizebox
        r"\par\smallskip{\footnotesize " + notes + r"\par}",
    ]
    return "\n".join(latex_lines) + "\n"


def _latex_line(line: Sequence[Entry]) -> str:
    texts = []
    for entry in line:
        text = _escape_latex(entry.text)
        texts.append(rf"\textbf{{{text}}}" if entry.is_best else text)
    return " & ".join(texts) + " \\\\\n"


def _escape_latex(text: str) -> str:
    return "".join(_LATEX_ESCAPES.get(character, character) for character in one_line(text))


def as_markdown(table: Table) -> str:
    """The table in Markdown, with its notes as a paragraph below it."""
    n_value_columns = len(table.header) - table.n_label_columns
    titles = [_escape_markdown(title) for title in table.header]
    alignments = [":--"] * table.n_label_columns + ["--:"] * n_value_columns
    cell_rows = [titles, alignments]
    for line in table.lines():
        cell_rows.append([_markdown_entry(entry) for entry in line])
    grid = "".join(f"| {' | '.join(cells)} |\n" for cells in cell_rows)
    notes = _escape_markdown(" ".join(table.notes))
    return f"{grid}\n{notes}\n"


def _markdown_entry(entry: Entry) -> str:
    text = _escape_markdown(entry.text)
    return f"**{text}**" if entry.is_best else text


def _escape_markdown(text: str) -> str:
    """Put a backslash before each character that Markdown could read as markup."""
    return re.sub(r"([\\`*_\[\]<>|~$&!#@:])", r"\\\1", one_line(text))


def as_html(table: Table) -> str:
    """The table and its notes, as a part of a page."""
    html_rows = ["".join(f"<th>{escape_html(title)}</th>" for title in table.header)]
    for line in table.lines():
        html_rows.append("".join(f"<td>{_html_entry(entry)}</td>" for entry in line))
    grid = "".join(f"<tr>{html_row}</tr>\n" for html_row in html_rows)
    notes = "".join(f"<li>{escape_html(note)}</li>" for note in table.notes)
    return f'<div class="table"><table>\n{grid}</table></div>\n<ul>{notes}</ul>\n'


def _html_entry(entry: Entry) -> str:
    text = escape_html(entry.text)
    return f"<b>{text}</b>" if entry.is_best else text


def escape_html(text: str) -> str:
    """Escape one piece of text for HTML, and put it on one line."""
    return html.escape(one_line(text))


_RENDERERS = {".tex": as_latex, ".md": as_markdown, ".html": as_html}


def write_table(table: Table, numbers: list[Row], path: Path) -> None:
    """Write the table in the format of the path's extension.

    A CSV file gets `numbers`, the unformatted values, instead of the table's text.
    """
    extension = path.suffix.lower()
    if extension not in (*_RENDERERS, ".csv"):
        raise InputValueError(f"--out must end in .tex, .md, .html or .csv; got {path}")
    path.parent.mkdir(parents=True, exist_ok=True)
    if extension == ".csv":
        write_csv(path, numbers)
    else:
        write_text(path, _RENDERERS[extension](table))
