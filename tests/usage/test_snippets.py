"""Everything that the docs tell a user to run: `make examples`."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, run_python

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
BRIEF = ["--slots", "200", "--burn-in", "100"]
# The flags that make a command or an example brief.
SHORTENED = {
    "train": ["--steps", "2048", *BRIEF],
    "sweep": ["--steps", "2048", *BRIEF],
    "suite": ["--steps", "2048", "--presets", "low-delay", "--seeds", "2", *BRIEF],
    "benchmark": BRIEF,
    "reproduce": BRIEF,
    "multi_agent.py": ["--steps", "3000", "--slots", "200"],
}
# Each scenario needs its own bound, however few slots are measured, so long grids are cut too.
SMALLER_GRIDS = {
    "link.report_delay=1,2,4": "link.report_delay=1,2",
    "physical.drop=8..10": "physical.drop=8..9",
    "n_rt=6,8,10,12": "n_rt=6,8",
    "scenario=small,default": "scenario=small",
    "drop=0..2": "drop=0..1",
}


@pytest.fixture(autouse=True)
def one_thread(monkeypatch):
    """Torch's threads wait by spinning, which is very slow beside another test worker."""
    monkeypatch.setenv("OMP_NUM_THREADS", "1")


def run_commands(script, folder):
    """Run a shell snippet's commands of lsched and of RL Zoo, unless they need a cluster."""
    for line in script.replace("\\\n", " ").splitlines():
        if line.startswith("python -m rl_zoo3"):
            _, *arguments = shlex.split(line)
            run_python(*arguments, cwd=folder)
        elif line.startswith("lsched ") and "--cluster" not in line:
            _, command, *arguments = shlex.split(line, comments=True)
            lsched = Path(sys.executable).with_name("lsched")
            run_python(lsched, command, *shortened(command, arguments), cwd=folder)


def shortened(command, arguments):
    """A command's arguments, with smaller grids and fewer drops, steps and slots."""
    arguments = [SMALLER_GRIDS.get(word, word) for word in arguments]
    if "--drops" in arguments:
        arguments += ["--drops", "2"]
    if "--resume" not in arguments:
        arguments += SHORTENED.get(command, [])
    return arguments


def run_snippets(text, folder):
    """Run a page's shell snippets in order, and then its Python snippets as one program.

    A snippet whose first line is a comment with a file's name is written to that file instead.
    """
    program = ""
    for language, code in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", text):
        file_comment = re.match(r"# (\w+\.\w+)\n", code)
        if file_comment:
            (folder / file_comment[1]).write_text(code)
        elif language == "python":
            program += code
        else:
            assert language == "sh"
            run_commands(code, folder)
    run_python("-c", program, cwd=folder)


def anchors_of(page):
    """The anchors that GitHub gives to a page's headings."""
    anchors = []
    for heading in re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8")):
        words = re.sub(r"[^\w -]", "", heading.lower())
        anchors.append(words.replace(" ", "-"))
    return anchors


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_a_pages_snippets_run_in_order_and_its_links_lead_somewhere(page, tmp_path):
    text = page.read_text(encoding="utf-8")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    run_snippets(text, tmp_path)

    for picture in re.findall(r'<img src="(.*?)"', text):
        assert (page.parent / picture).is_file()
    local_links = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text)
    for name, anchor in local_links:
        target = page.parent / name if name else page
        assert target.is_file()
        if anchor:
            assert anchor in anchors_of(target)


def test_the_pages_and_sections_that_the_source_cites_exist():
    sources = [*ROOT.glob("lsched_gym/**/*.py"), *ROOT.glob("agents/**/*.py")]
    citations = []
    for source in sources:
        one_line = re.sub(r"\s+(# )?", " ", source.read_text(encoding="utf-8"))
        citations += re.findall(r'(docs/[\w/-]+\.md)(?:, "([^"]+)")?', one_line)
    assert citations
    for page, section in citations:
        headings = re.findall(r"(?m)^#+ (.*)", (ROOT / page).read_text(encoding="utf-8"))
        assert not section or section in headings, page


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_an_example_runs(script, tmp_path):
    arguments = SHORTENED.get(script.name, [])
    output = run_python(script, *arguments, cwd=tmp_path, MINARI_DATASETS_PATH=str(tmp_path))
    assert output


def test_the_tutorial_runs_and_shows_progress_scores_and_a_picture(tmp_path):
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(ROOT / "examples/tutorial.ipynb", as_version=4)
    displays = []
    texts = []

    class Client(NotebookClient):
        def process_message(self, message, *rest):
            displays.append(message["content"].get("data", {}))
            texts.append(message["content"].get("text", ""))
            return super().process_message(message, *rest)

    Client(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()

    scores = []
    for display in displays:
        page = display.get("text/html", "")
        scores += [float(score) for score in re.findall(r"score.*?([\d.]+)% ", page)]
    assert len(scores) == 2
    assert min(scores) > 90
    output = "".join(texts)
    assert "%|" in output  # a progress bar
    assert "Tqdm" not in output  # a warning of the progress bar's library
    assert any("image/png" in display for display in displays)


def install_a_copy(source, site):
    """Copy the project to `source`, and install it from there into `site`."""
    for package in ("lsched_gym", "agents"):
        shutil.copytree(
            ROOT / package, source / package, ignore=shutil.ignore_patterns("__pycache__")
        )
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "-t", site, source], check=True
    )


def test_training_runs_from_a_wheel_outside_the_checkout(tmp_path):
    site = tmp_path / "site"
    install_a_copy(tmp_path / "source", site)
    for folder, package in (("lsched_gym", "lsched_gym"), ("agents", "lsched_agents")):
        modules = [path.relative_to(ROOT / folder) for path in (ROOT / folder).rglob("*.py")]
        for name in (*modules, "py.typed"):
            assert (site / package / name).is_file()

    outside = {"cwd": tmp_path, "PYTHONPATH": str(site)}
    assert str(site) in run_python("-c", "import lsched_agents; print(lsched_agents)", **outside)
    train = ["train", "--scenario", "xr", "--no-bound", *SHORTENED["train"]]
    assert "ppo" in run_python(site / "bin/lsched", *train, **outside)
    watch = ["watch", "pretrained", "--scenario", "xr", "--slots", 2]
    assert run_python(site / "bin/lsched", *watch, **outside)
