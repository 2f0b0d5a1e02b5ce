"""Saving the agent that a custom training function (a *learner*) returned.

The agent is stored with the results of its *job*, which is one training run and its evaluation.
"""

import sys
import warnings
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from ..model_files import MODEL, STATISTICS

# A Stable-Baselines3 model is saved in the files named MODEL and STATISTICS (for `VecNormalize`).
# Any other agent is saved in this one.
PICKLED_AGENT = "agent.pkl"


def keep_agent(agent: Any, learner_module: ModuleType | None, folder: Path) -> None:
    """Save the agent in the folder. If that fails, delete any partial files and warn.

    Args:
        agent: What the learner returned.
        learner_module: The learner's module if it was loaded from a file path, otherwise None.
            Other processes cannot import such a module by name, so its classes and functions are
            pickled with the agent.
        folder: The job's folder.
    """
    if learner_module:
        cloudpickle.register_pickle_by_value(learner_module)
    try:
        _save(agent, folder)
    except Exception as error:  # saving a custom object may raise anything
        for file_name in (MODEL, STATISTICS, PICKLED_AGENT):
            (folder / file_name).unlink(missing_ok=True)
        message = f"A trained agent is not kept, as it cannot be saved: {error}"
        warnings.warn(message, stacklevel=1)
    finally:
        if learner_module:
            cloudpickle.unregister_pickle_by_value(learner_module)


def has_kept_agent(folder: Path) -> bool:
    """Whether a job's folder holds a trained agent."""
    return (folder / MODEL).is_file() or (folder / PICKLED_AGENT).is_file()


def _save(agent: Any, folder: Path) -> None:
    """Save a Stable-Baselines3 model with its `VecNormalize` wrapper, or pickle any other agent."""
    # Avoid importing Stable-Baselines3, which is optional. If it has not been imported yet, the
    # agent cannot be one of its models.
    sb3_base = sys.modules.get("stable_baselines3.common.base_class")
    if sb3_base and isinstance(agent, sb3_base.BaseAlgorithm):
        with (folder / MODEL).open("wb") as file:
            agent.save(file)
        normaliser = agent.get_vec_normalize_env()
        if normaliser:
            normaliser.save(folder / STATISTICS)
    else:
        (folder / PICKLED_AGENT).write_bytes(cloudpickle.dumps(agent))
