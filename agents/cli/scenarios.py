"""`lsched scenarios` lists the presets (named, ready-made scenarios) of every system model."""

from dataclasses import dataclass

from lsched_gym.core.registry import scenario_types


@dataclass(frozen=True)
class Options:
    """List the presets. Give one, or a TOML or JSON file, to any command as --scenario.

    Example: lsched train --scenario deadlines
    """


def run(options: Options) -> None:
    """Print each preset's name and summary. `options` is unused, as the command has no flags."""
    for scenario_type in scenario_types().values():
        for name, preset in scenario_type.presets.items():
            print(f"{name:<15}{preset.summary}")
