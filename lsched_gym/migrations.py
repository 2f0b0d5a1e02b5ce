"""All that knows an earlier format or module path.

Each function takes what some release stored, and returns it as today's code would store it.
"""

import importlib
import json
import sys
from pathlib import Path
from typing import Any

from .support.text import read_text

# Stored pickles and environment specs look for their classes in the modules on the left.
_MOVED_MODULES = {
    "channels.readings": "channels.traces.readings",
    "channels.specs": "support.parts",
    "dual.figures": "core.optimum",
    "dual.solution": "core.optimum",
    "envs.single": "paper.envs.environments",
    "envs.vector": "paper.envs.environments",
    "links.standard": "paper.scenario.links",
    "ofdma.carrier": "ofdma.scenario.carrier",
    "ofdma.channels": "ofdma.scenario.channels",
    "ofdma.observation": "ofdma.step.observation",
    "ofdma.packet_trace": "ofdma.scenario.packet_trace",
    "ofdma.tdl": "ofdma.scenario.tdl",
    "ofdma.traffic": "ofdma.scenario.traffic",
    "ofdma.traffic_kinds": "ofdma.scenario.traffic_kinds",
    "result": "evaluation.result",
    "scenario": "paper.scenario.fields",
    "scenario.fields": "paper.scenario.fields",
    "scenario.physical": "paper.scenario.physical",
    "traces.readings": "channels.traces.readings",
    "traffic.patterns": "paper.scenario.traffic",
}
# A module that became a package keeps the classes that are now in one of that package's modules.
_MOVED_CLASSES = {
    "ofdma.envs.environments": (
        "OFDMAEnv",
        "OFDMAVectorEnv",
        "OFDMAWeightsEnv",
        "OFDMAWeightsVectorEnv",
    ),
    "ofdma.scenario.fields": ("OFDMAScenario",),
}


def alias_moved_modules() -> None:
    """Let stored pickles and specs find their classes under the paths of earlier releases."""
    for old_path, new_path in _MOVED_MODULES.items():
        sys.modules[f"lsched_gym.{old_path}"] = importlib.import_module(f"lsched_gym.{new_path}")
    for new_path, names in _MOVED_CLASSES.items():
        module = importlib.import_module(f"lsched_gym.{new_path}")
        package = sys.modules[str(module.__package__)]
        for name in names:
            setattr(package, name, getattr(module, name))


def unrecorded_units(policy_kwargs: dict[str, Any], config: Path) -> list[float] | None:
    """The units that a shared policy of format 1 lacks, from its run's config; else None."""
    if "scales" not in policy_kwargs or policy_kwargs.get("units"):
        return None
    try:
        fields = json.loads(read_text(config))["scenario"]
        return [fields["slot_duration"], fields["packet_size"]]
    except (OSError, ValueError, KeyError, TypeError):
        raise ValueError(
            "the model cannot transfer to another size, since it does not record the slot_duration "
            f"that it was trained at; keep it beside its run's {config.name}"
        ) from None
