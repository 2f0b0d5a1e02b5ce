"""The site is the README and these pages, as they read in a clone: `make docs`."""

import importlib
import io
import re
from contextlib import redirect_stdout, suppress
from importlib import metadata
from pathlib import Path
from unittest.mock import patch

from pygments.lexers import TextLexer

from lsched_agents.cli import COMMANDS, main

project, release = "lsched-gym", metadata.version("lsched-gym")
copyright = "The lsched-gym authors"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc, include_patterns = "README", ["README.md", "CHANGELOG.md", "docs/*.md"]
html_theme, html_show_sphinx = "furo", False
myst_enable_extensions, myst_heading_anchors = ["html_image"], 3
smartquotes = False  # it would turn the two hyphens of a flag into a dash
default_role = "literal"  # docstrings mark code as Markdown does
autodoc_typehints, autodoc_member_order, autoclass_content = "none", "bysource", "both"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

_PAGES = Path(__file__).parent


def _contents(readme: str) -> str:
    """The sidebar, from the README's tables of pages."""
    text = ""
    for table in readme.partition("## Documentation")[2].split("\n\n"):
        if pages := re.findall(r"\]\((docs/[\w-]+|CHANGELOG)\.md\)", table):
            caption = table.split("|")[1].strip()
            text += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n"
            text += "\n".join(pages) + "\n```\n"
    return text


def _api() -> str:
    """The docstring of each name that architecture.md lists as public."""
    architecture, text = (_PAGES / "architecture.md").read_text(encoding="utf-8"), ""
    listed = []
    for module, names in re.findall(r"(?m)^\| `(lsched_[\w.]+)` \| (.*) \|$", architecture):
        text += f"\n## {module}\n\n```{{eval-rst}}\n.. currentmodule:: {module}\n"
        for name in re.findall(r"`(\w+)`", names):
            found = getattr(importlib.import_module(module), name)
            text += f"\n.. auto{'class' if isinstance(found, type) else 'function'}:: {name}\n"
            text += "   :no-index:\n" * (found in listed)  # two modules export it
            listed.append(found)
            methods = ["load", "replace", "from_physical", "sample", "predict"]
            own = [each for each in methods if getattr(found, each, None)]
            if module != "lsched_agents.sb3" and (own := _documented(found, own)):
                text += f"   :members: {', '.join(own)}\n"
        text += "```\n"
    return text


def _documented(kind: type, methods: list[str]) -> list[str]:
    """Those that the class defines itself, or that users can call on a scenario."""
    return [name for name in methods if name in vars(kind) or name in ("load", "replace")]


def _commands() -> str:
    text = ""
    for name in COMMANDS:
        printed = io.StringIO()
        with patch.dict("os.environ", COLUMNS="88"), redirect_stdout(printed), suppress(SystemExit):
            main([name, "--help"])
        plain = re.sub(r"(?m)^│ ?| *│$|[╭╮╰╯─]+ ?", "", printed.getvalue())
        text += f"\n## lsched {name}\n\n```text\n{plain}```\n"
    return text


def _complete(app, page: str, source: list[str]) -> None:
    if page == "README":
        source[0] += _contents(source[0])
    elif generate := {"docs/api": _api, "docs/commands": _commands}.get(page):
        source[0] += generate()


def setup(app) -> None:
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", _complete)
