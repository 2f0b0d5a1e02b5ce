"""Scenarios of any model: their base class, and the functions that make them from a user's input.

A model is one simulated system, such as the OFDMA downlink. A scenario is an immutable, validated
set of its parameters ("fields"), and a preset is a named built-in scenario.
"""

from .base import BaseScenario, Preset, Problem, ScenarioT, all_fields, listed
from .sources import as_scenario, scenario_of, scenarios_of

__all__ = [
    "BaseScenario",
    "Preset",
    "Problem",
    "ScenarioT",
    "all_fields",
    "as_scenario",
    "listed",
    "scenario_of",
    "scenarios_of",
]
