"""`lsched watch` animates an agent's decisions, with one frame per time slot.

The frames are printed in the terminal or recorded as a GIF.

A network-slicing agent divides the band among groups of users, called *slices*. It acts once per
*period* of several slots, so it gets one frame per period. Lambert-Strict, which the help mentions,
is the default baseline scheduler.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

from PIL import Image
from rich.console import Console
from tyro.conf import Positional

from lsched_gym.core.viewer import FRAMES_A_SECOND
from lsched_gym.errors import InputValueError
from lsched_gym.evaluation.connection import connect
from lsched_gym.evaluation.harness import Harness
from lsched_gym.evaluation.protocol import MAX_SLOTS
from lsched_gym.support.progress import progress_bar
from lsched_gym.support.terminal import printable, say
from lsched_gym.support.validation import checked_integer

from ..catalogue import catalogue_of
from ..experiments.files import replacing
from ..experiments.loading import load_agent, parse_labels
from ..experiments.work import describe_failure
from .options import DEFAULT_AGENT_HELP, NormalizeFlag, check_normalize
from .parsing import flag
from .scenario_flags import ScenarioFlags, ScenarioOptions

_MAX_FRAMES = 2000  # a GIF is held in memory until it is written
_GIF_COLOURS = 32  # the size of each frame's palette


@dataclass(frozen=True)
class Options:
    """Show an agent's slots in the terminal, or record them as a GIF.

    Example: lsched watch price-tracker --scenario deadlines --out slots.gif
    """

    agent: Annotated[
        str,
        Positional,
        flag("Name the agent as for `lsched benchmark`.", "AGENT", default=DEFAULT_AGENT_HELP),
    ] = ""
    out: Annotated[
        Path | None,
        flag("Record to this new .gif file. Without it, the slots play in the terminal.", "FILE"),
    ] = None
    slots: Annotated[
        int, flag("Show this many slots, or periods of an agent that acts on slices.")
    ] = 40
    seed: Annotated[int, flag("Seed the arrivals and the channels with this number.")] = 0
    start: Annotated[
        Literal["steady", "empty", "random"],
        flag("Choose where the queues start. `steady` is where Lambert-Strict settles."),
    ] = "steady"
    normalize: NormalizeFlag = None
    scenario_flags: ScenarioOptions = field(default_factory=ScenarioFlags)


def run(options: Options) -> None:
    checked_integer("--slots", options.slots, 1, MAX_SLOTS)
    checked_integer("--seed", options.seed, 0)
    # `--normalize` is refused unless the agent is a saved model.
    check_normalize(options.normalize, [_agent_name(options)])
    if options.out:
        _record(options, options.out)
    else:
        _play(options)


def _agent_name(options: Options) -> str:
    """Return the name from the argument `name` or `label=name`; "" if no agent was named."""
    name_by_label = parse_labels([options.agent])
    names = list(name_by_label.values())
    return names[0]


def _play(options: Options) -> None:
    """Print the frames as text. On a terminal, each replaces the last after a pause."""
    console = Console(force_jupyter=False)
    for frame in _frames(options, "ansi"):
        with console:  # buffer the clearing and the frame as one write, to avoid flicker
            console.clear()
            console.out(printable(frame), highlight=False)
        if console.is_terminal:
            time.sleep(1 / FRAMES_A_SECOND)


def _frames(options: Options, mode: str) -> Iterator[Any]:
    """Run the agent, and yield one frame per step in the given Gymnasium render mode."""
    name = _agent_name(options)
    # Without `--scenario`, a saved model gets the scenario that was saved with it.
    scenario = options.scenario_flags.resolve(agents=[name])
    if not name:
        catalogue = catalogue_of(scenario)  # the built-in agents for this kind of scenario
        name = str(catalogue.reference(scenario))  # the default baseline
    try:
        # Without scenario flags, a model imported from Python code would play the default scenario.
        # `load_agent` refuses that, unless the model is known to have been trained on it.
        is_default_scenario = options.scenario_flags.is_left_out()
        agent = load_agent(name, scenario, options.normalize, is_default_scenario)
        connection = connect(agent, scenario)  # chooses the agent's environment and wrappers
        # The harness steps the agent in a vector environment, here with a single environment.
        harness = Harness(connection, n_runs=1, start=options.start, render_mode=mode)
        harness.reset(options.seed)
        for _ in range(options.slots):
            harness.step()
            yield harness.envs.render()[0]  # the frame of the only environment
    except Exception as error:  # a custom agent may raise anything
        raise InputValueError(f"agent {options.agent or name}: {describe_failure(error)}") from None


def _record(options: Options, path: Path) -> None:
    """Write the frames to a new GIF that plays in a loop."""
    if path.suffix.lower() != ".gif":
        raise InputValueError(f"--out must be a .gif file; got {path}")
    if path.exists():
        raise InputValueError(f"{path} exists; give --out a new file")
    if options.slots > _MAX_FRAMES:
        raise InputValueError(f"--slots must be at most {_MAX_FRAMES:,} for a GIF")
    images: list[Image.Image] = []
    with progress_bar("Recording", options.slots) as show_progress:
        for frame in _frames(options, "rgb_array"):
            image = Image.fromarray(frame)
            images.append(image.quantize(_GIF_COLOURS, Image.Quantize.MAXCOVERAGE))
            show_progress(len(images))
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as temporary_path:  # renamed to `path` once it is complete
        frame_ms = 1000 // FRAMES_A_SECOND
        images[0].save(
            temporary_path,
            "GIF",
            save_all=True,
            append_images=images[1:],
            duration=frame_ms,
            loop=0,
        )
    say(f"Wrote {path}")
