"""The modules and classes that have moved since stored data named them."""

import importlib
import sys

# Old module path -> current module path. Stored pickles and environment specs use the old paths.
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
# Some modules became packages, and their classes moved into a submodule. For example, stored data
# names `ofdma.scenario.OFDMAScenario`, which is now `ofdma.scenario.fields.OFDMAScenario`.
# Current submodule -> the classes that must also be found in its parent package.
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
