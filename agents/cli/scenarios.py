"""`lsched scenarios`."""

from dataclasses import dataclass

from lsched_gym.core.scenario import SCENARIOS


@dataclass(frozen=True)
class Options:
    """List the presets. Give one, or a TOML or JSON file, to any command as --scenario.

    Example: lsched train --scenario deadlines
    """


def run(options: Options) -> None:
    for kind in SCENARIOS.values():
        for name, preset in kind.presets.items():
            print(f"{name:<13}{preset.summary}")
