"""The training recipe, less one part at a time: `python benchmarks/ablations.py [WORD...]`.

Each line is one run with the seed 0, measured by the full protocol.
"""

import sys
from contextlib import nullcontext
from unittest.mock import patch

from lsched_agents.paper import recipes
from lsched_agents.recipe import Recipe
from lsched_agents.sb3 import learners, starts
from lsched_gym import Scenario, evaluate

AS_IT_IS = nullcontext()
EMPTY_STARTS = patch.object(
    recipes, "_HYPERPARAMETERS", (*recipes._HYPERPARAMETERS, ({}, {"start": "empty"}))
)
NARROW_STARTS = patch.object(starts, "WiderStarts", lambda envs: envs)
ABLATIONS = {
    "a discount of 0.99": ("default", Recipe(gamma=0.99, steps=160_000), AS_IT_IS),
    "empty starts": ("default", Recipe(), EMPTY_STARTS),
    "no discount with short buffers": ("low-delay", Recipe(gamma=0), AS_IT_IS),
    "the Lyapunov reward for power": (
        "low-delay",
        Recipe(env="power", reward="lyapunov"),
        AS_IT_IS,
    ),
    "no discount with deadlines": ("deadlines", Recipe(gamma=0), AS_IT_IS),
    "a joint advantage": ("noisy", Recipe(advantage="joint"), AS_IT_IS),
    "the environment's own starts": ("noisy", Recipe(), NARROW_STARTS),
    "a joint advantage among many users": ("large", Recipe(advantage="joint"), AS_IT_IS),
}

if __name__ == "__main__":
    for name, (preset, recipe, change) in ABLATIONS.items():
        if not sys.argv[1:] or any(word in name for word in sys.argv[1:]):
            scenario = Scenario.load(preset)
            recipe = recipe.suited_to(scenario)
            with change:
                model = learners.new_model(scenario, recipe).learn(recipe.total_steps)
            result = evaluate(model, scenario)
            score = result.status if result.score is None else f"{result.score:.1%}"
            print(f"{preset}, {name}: {score}", flush=True)
