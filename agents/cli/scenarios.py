"""`lsched scenarios`."""

from dataclasses import dataclass

from lsched_gym.scenario.presets import PRESETS


@dataclass(frozen=True)
class Options:
    """List the presets. Give one, or a TOML or JSON file, to any command as --scenario.

    Example: lsched train --scenario deadlines
    """


def run(options: Options) -> None:
    for name, preset in PRESETS.items():
        print(f"{name:<12}{preset.summary}")
