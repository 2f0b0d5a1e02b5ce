"""`lsched watch`."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

import tyro
from PIL import Image
from rich.console import Console

from lsched_gym.core.viewer import FRAMES_A_SECOND
from lsched_gym.errors import InputError
from lsched_gym.evaluation.connection import connect
from lsched_gym.evaluation.harness import Harness
from lsched_gym.evaluation.protocol import MAX_SLOTS
from lsched_gym.support.progress import progress_bar
from lsched_gym.support.terminal import printable, say
from lsched_gym.support.validation import whole_number

from ..catalogue import catalogue_of
from ..experiments.files import replacing
from ..experiments.loading import labelled, load_agent
from ..experiments.work import describe_failure
from .options import ScenarioFlags, check_normalize

_MAX_FRAMES = 2000  # a GIF is held in memory until it is written


@dataclass(frozen=True)
class Options:
    """Show an agent's slots in the terminal, or record them as a GIF.

    Example: lsched watch price-tracker --scenario deadlines --out slots.gif
    """

    agent: Annotated[
        str,
        tyro.conf.Positional,
        tyro.conf.arg(
            metavar="AGENT",
            help_behavior_hint="(default: lambert-strict; on a carrier, exponential-rule)",
        ),
    ] = ""
    """An agent, as `lsched benchmark` takes one."""
    out: Annotated[Path | None, tyro.conf.arg(metavar="FILE")] = None
    """A new .gif file to record to. By default it plays in the terminal."""
    slots: int = 40
    """How many slots to show."""
    seed: int = 0
    """Seeds the arrivals and channels."""
    start: Literal["steady", "empty", "random"] = "steady"
    """Where the queues start; steady is where Lambert-Strict settles."""
    normalize: Annotated[Path | None, tyro.conf.DisallowNone, tyro.conf.arg(metavar="FILE")] = None
    """The saved VecNormalize of a model. A folder's vecnormalize.pkl needs no flag."""
    cell: ScenarioFlags = field(default_factory=ScenarioFlags)


def run(options: Options) -> None:
    whole_number("--slots", options.slots, 1, MAX_SLOTS)
    whole_number("--seed", options.seed, 0)
    check_normalize(options.normalize, list(labelled([options.agent]).values()))
    if options.out:
        _record(options, options.out)
        return
    console = Console(force_jupyter=False)
    for frame in _frames(options, "ansi"):
        with console:  # one write for both, so that the screen does not flicker
            console.clear()
            console.out(printable(frame), highlight=False)
        if console.is_terminal:
            time.sleep(1 / FRAMES_A_SECOND)


def _frames(options: Options, mode: str) -> Iterator[Any]:
    (name,) = labelled([options.agent]).values()
    scenario = options.cell.resolve([name])
    name = name or str(catalogue_of(scenario).reference)
    try:
        agent = load_agent(name, scenario, options.normalize, options.cell.is_left_out())
        connection = connect(agent, scenario)
        harness = Harness(connection, 1, options.start, mode)
        harness.reset(options.seed)
        for _ in range(options.slots):
            harness.step()
            yield harness.envs.render()[0]
    except Exception as error:  # a user's agent may raise anything
        raise InputError(f"agent {options.agent or name}: {describe_failure(error)}") from None


def _record(options: Options, path: Path) -> None:
    if path.suffix.lower() != ".gif":
        raise InputError(f"--out must be a .gif file; got {path}")
    if path.exists():
        raise InputError(f"{path} exists; give --out a new file")
    if options.slots > _MAX_FRAMES:
        raise InputError(f"--slots must be at most {_MAX_FRAMES:,} for a GIF")
    images: list[Image.Image] = []
    with progress_bar("Recording", options.slots) as show:
        for frame in _frames(options, "rgb_array"):
            images.append(Image.fromarray(frame).quantize(32, Image.Quantize.MAXCOVERAGE))
            show(len(images))
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as partial:
        timing = {"duration": 1000 // FRAMES_A_SECOND, "loop": 0}
        images[0].save(partial, "GIF", save_all=True, append_images=images[1:], **timing)
    say(f"Wrote {path}")
