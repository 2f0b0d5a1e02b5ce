"""The training recipe, less one part at a time: `python benchmarks/ablations.py [WORD...]`.

Each line is one run with the seed 0, measured by the full protocol. With words, only the ablations
whose names hold one of them are run.
"""

import sys
from contextlib import nullcontext
from unittest.mock import patch

from lsched_agents.paper import recipes
from lsched_agents.recipe import Recipe
from lsched_agents.sb3 import learners, starts
from lsched_gym import Scenario, evaluate

# Some ablations have no setting, so they patch the recipe's code while the model trains.
NO_PATCH = nullcontext()
EMPTY_STARTS = patch.object(
    recipes, "_HYPERPARAMETERS", (*recipes._HYPERPARAMETERS, ({}, {"start": "empty"}))
)
NARROW_STARTS = patch.object(starts, "WiderStarts", lambda envs: envs)
# For each name: the preset, the recipe and the patch.
ABLATIONS = {
    "a discount of 0.99": ("default", Recipe(gamma=0.99, steps=160_000), NO_PATCH),
    "empty starts": ("default", Recipe(), EMPTY_STARTS),
    "no discount with short buffers": ("low-delay", Recipe(gamma=0), NO_PATCH),
    "the Lyapunov reward for power": (
        "low-delay",
        Recipe(env="power", reward="lyapunov"),
        NO_PATCH,
    ),
    "no discount with deadlines": ("deadlines", Recipe(gamma=0), NO_PATCH),
    "a joint advantage": ("noisy", Recipe(advantage="joint"), NO_PATCH),
    "the environment's own starts": ("noisy", Recipe(), NARROW_STARTS),
    "a joint advantage among many users": ("large", Recipe(advantage="joint"), NO_PATCH),
}


def train_and_score(preset, recipe, code_patch):
    """The score of one training run as text, or its verdict if it has no score."""
    scenario = Scenario.load(preset)
    recipe = recipe.suited_to(scenario)
    with code_patch:
        model = learners.new_model(scenario, recipe)
        model.learn(recipe.total_steps)
    result = evaluate(model, scenario)
    return result.status if result.score is None else f"{result.score:.1%}"


if __name__ == "__main__":
    words = sys.argv[1:]
    for name, (preset, recipe, code_patch) in ABLATIONS.items():
        if not words or any(word in name for word in words):
            score = train_and_score(preset, recipe, code_patch)
            print(f"{preset}, {name}: {score}", flush=True)
