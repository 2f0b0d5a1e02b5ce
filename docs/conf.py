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

project = "lsched-gym"
release = metadata.version("lsched-gym")
copyright = "The lsched-gym authors"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/*.md", "docs/*/*.md"]
html_theme = "furo"
html_show_sphinx = False
myst_enable_extensions = ["html_image"]
myst_heading_anchors = 3
smartquotes = False  # it would turn the two hyphens of a flag into a dash
default_role = "literal"  # docstrings mark code as Markdown does
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autoclass_content = "both"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

_PAGES = Path(__file__).parent
_METHODS = ["load", "replace", "from_physical", "sample", "predict"]  # the public ones
_BOX_DRAWING = re.compile(r"(?m)^│ ?| *│$|[╭╮╰╯─]+ ?")  # the frames around a command's help


def _sidebar() -> str:
    """The site's navigation, from the lists in docs/README.md."""
    contents = (_PAGES / "README.md").read_text(encoding="utf-8")
    _, *parts = contents.split("\n## ")
    text = "\n```{toctree}\n:hidden:\n\ndocs/README\n```\n"
    for part in parts:
        caption = part.splitlines()[0]
        pages = re.findall(r"\]\((.*?)\.md\)", part)
        text += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n"
        for page in pages:
            text += f"docs/{page}\n"
        text += "```\n"
    return text


def _api(page: str) -> str:
    """The docstring of each name that the table of the API's page lists."""
    text = ""
    indexed = []
    for module, names in re.findall(r"(?m)^\| `(lsched_[\w.]+)` \| (.*) \|$", page):
        text += f"\n## {module}\n\n```{{eval-rst}}\n.. currentmodule:: {module}\n"
        for name in re.findall(r"`(\w+)`", names):
            member = getattr(importlib.import_module(module), name)
            directive = "autoclass" if isinstance(member, type) else "autofunction"
            text += f"\n.. {directive}:: {name}\n"
            if member in indexed:  # two modules export it
                text += "   :no-index:\n"
            indexed.append(member)
            methods = _documented_methods(member)
            if methods and module != "lsched_agents.sb3":
                text += f"   :members: {', '.join(methods)}\n"
        text += "```\n"
    return text


def _documented_methods(member: object) -> list[str]:
    """The public methods that a class defines itself, or that users can call on a scenario."""
    methods = [name for name in _METHODS if getattr(member, name, None)]
    return [name for name in methods if name in vars(member) or name in ("load", "replace")]


def _commands() -> str:
    """The help of each command, without its frames."""
    text = ""
    for name in COMMANDS:
        printed = io.TextIOWrapper(io.BytesIO(), "utf-8")  # other encodings get other frames
        with patch.dict("os.environ", COLUMNS="88"), redirect_stdout(printed), suppress(SystemExit):
            main([name, "--help"])
        printed.seek(0)
        plain = _BOX_DRAWING.sub("", printed.read())
        text += f"\n## lsched {name}\n\n```text\n{plain}```\n"
    return text


def _complete(app, page: str, source: list[str]) -> None:
    if page == "README":
        source[0] += _sidebar()
    elif page == "docs/4-reference/api":
        source[0] += _api(source[0])
    elif page == "docs/4-reference/commands":
        source[0] += _commands()


def setup(app) -> None:
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", _complete)
