"""Everything that the docs tell a user to run: `make examples`."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT, run_python

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
BRIEF = ["--slots", "200", "--burn-in", "100"]
SHORTENED = {
    "train": ["--steps", "2048", *BRIEF],
    "sweep": ["--steps", "2048", *BRIEF],
    "suite": ["--steps", "2048", "--presets", "low-delay", "--seeds", "2", *BRIEF],
    "benchmark": BRIEF,
    "reproduce": BRIEF,
    "multi_agent.py": ["--steps", "3000", "--slots", "200"],
}
# Each cell needs its own bound, however few slots are measured, so long grids are cut too.
SMALLER_GRIDS = {
    "link.report_delay=1,2,4": "link.report_delay=1,2",
    "physical.drop=8..10": "physical.drop=8..9",
    "n_rt=6,8,10,12,14": "n_rt=6,12",
    "scenario=small,low-delay": "scenario=small",
    "drop=0..7": "drop=0..1",
}


@pytest.fixture(autouse=True)
def one_thread(monkeypatch):
    """Torch's threads wait by spinning, which is very slow beside another test worker."""
    monkeypatch.setenv("OMP_NUM_THREADS", "1")


def run_commands(script, folder):
    for line in script.replace("\\\n", " ").splitlines():
        if line.startswith("python -m rl_zoo3"):
            run_python(*shlex.split(line)[1:], cwd=folder)
        elif line.startswith("lsched ") and "--cluster" not in line:
            _, command, *rest = shlex.split(line, comments=True)
            rest = [SMALLER_GRIDS.get(word, word) for word in rest]
            if "--drops" in rest:
                rest += ["--drops", "2"]
            if "--resume" not in rest:
                rest += SHORTENED.get(command, [])
            run_python(Path(sys.executable).with_name("lsched"), command, *rest, cwd=folder)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_snippets_run_in_order_and_its_links_lead_somewhere(page, tmp_path):
    text, program = page.read_text(encoding="utf-8"), ""
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    for language, code in re.findall(r"(?ms)^```(\w+)\n(.*?)^```", text):
        if named := re.match(r"# (\w+\.\w+)\n", code):
            (tmp_path / named[1]).write_text(code)
        elif language == "python":
            program += code
        else:
            assert language == "sh"
            run_commands(code, tmp_path)
    run_python("-c", program, cwd=tmp_path)

    assert all((page.parent / name).is_file() for name in re.findall(r'<img src="(.*?)"', text))
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / name if name else page
        assert target.is_file()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_an_example_runs(script, tmp_path):
    assert run_python(
        script, *SHORTENED.get(script.name, []), cwd=tmp_path, MINARI_DATASETS_PATH=str(tmp_path)
    )


def test_the_tutorial_runs_and_shows_progress_scores_and_a_picture(tmp_path):
    import nbformat
    from nbclient import NotebookClient

    notebook, shown, printed = nbformat.read(ROOT / "examples/tutorial.ipynb", 4), [], []

    class Client(NotebookClient):
        def process_message(self, message, *rest):
            shown.append(message["content"].get("data", {}))
            printed.append(message["content"].get("text", ""))
            return super().process_message(message, *rest)

    Client(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    pages = [each.get("text/html", "") for each in shown]
    scores = [float(found) for page in pages for found in re.findall(r"score.*?([\d.]+)% ", page)]
    assert len(scores) == 2 and min(scores) > 90
    assert "%|" in "".join(printed) and "Tqdm" not in "".join(printed)
    assert any("image/png" in each for each in shown)


def test_training_runs_from_a_wheel_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for package in ("lsched_gym", "agents"):
        shutil.copytree(
            ROOT / package, source / package, ignore=shutil.ignore_patterns("__pycache__")
        )
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "-t", site, source], check=True
    )
    for written, installed in (("lsched_gym", "lsched_gym"), ("agents", "lsched_agents")):
        modules = {path.relative_to(ROOT / written) for path in (ROOT / written).rglob("*.py")}
        assert all((site / installed / name).is_file() for name in {*modules, "py.typed"})
    outside = {"cwd": tmp_path, "PYTHONPATH": str(site)}
    assert str(site) in run_python("-c", "import lsched_agents; print(lsched_agents)", **outside)
    train = ["train", "--scenario", "xr", "--no-bound", *SHORTENED["train"]]
    assert "ppo" in run_python(site / "bin/lsched", *train, **outside)
    watch = ["watch", "pretrained", "--scenario", "xr", "--slots", 2]
    assert run_python(site / "bin/lsched", *watch, **outside)
