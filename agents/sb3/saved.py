"""Opening a saved model, for its own cell or another."""

import json
import os
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from lsched_gym.core.model import model_of
from lsched_gym.core.scenario import as_scenario
from lsched_gym.evaluation.connection import env_id_for, wrappers_for
from lsched_gym.evaluation.normalisation import read_statistics, was_normalised
from lsched_gym.support.display import brief
from lsched_gym.support.text import read_text

from .. import pretrained
from ..model_files import CONFIG, model_in, own_scenario, statistics_of
from .algorithms import load_model
from .inputs import sizes_of
from .policy import SharedParts
from .pretrained import pretrained_model
from .transfer import transferred


def load(
    path: str | os.PathLike[str],
    scenario: Any = None,
    *,
    normalize: str | os.PathLike[str] | None = None,
) -> Any:
    """Open a saved model or a run folder, whichever algorithm wrote it. This runs its pickled code.

    Args:
        path: A `model.zip`, a run folder, or a folder of rl_zoo3. Or the name of an agent that
            ships with the package, such as `pretrained:xr`, which has no pickled code, and comes
            with environments on which `learn` trains it further.
        scenario: The scenario that `evaluate(model)` then uses; by default the run's own. If it
            has other numbers of users, a `SharedPolicy` is transferred to it.
        normalize: A saved `VecNormalize`, in place of one that is found beside the model.

    Returns:
        The model, as an instance of its own algorithm.

    Raises:
        FileNotFoundError: If there is nothing at `path`.
        ValueError: If it is not a model, or does not fit `scenario` and cannot be transferred.
    """
    if pretrained.is_named(name := os.fspath(path)):
        if normalize:
            raise ValueError(f"{name} saw plain observations, so it takes no statistics")
        given = None if scenario is None else as_scenario(scenario)
        return pretrained_model(pretrained.task_of(name, given), given)
    path = Path(path).expanduser()
    if not path.exists() and not (path := path.with_name(f"{path.name}.zip")).exists():
        raise FileNotFoundError(f"there is no model or run folder {path.with_suffix('')}")
    file = model_in(path) if path.is_dir() else path
    model = load_model(file)
    # Statistics that lie beside the model may be another model's, so its own record comes first.
    statistics = normalize or (was_normalised(model) is not False and statistics_of(file))
    cell: Any = own_scenario(file) if scenario is None else as_scenario(scenario)
    if scenario is not None and cell is not None and not _fits(model, cell):
        _check_can_transfer(model, cell, is_normalised=bool(statistics or was_normalised(model)))
        needs_units = isinstance(model.policy, SharedParts) and not model.policy_kwargs.get("units")
        model = transferred(model, cell, _stored_units(file) if needs_units else None)
    if statistics:
        model._vec_normalize_env = read_statistics(Path(statistics))
    if cell is not None and (scenario is not None or _was_trained_on(model, cell)):
        model.policy.scenario = cell  # kept on the policy, so that it is not saved with the model
    return model


def _is_shared(model: Any) -> bool:
    return hasattr(model.policy, "is_made_for")


def _plain_env(model: Any, scenario: Any) -> gym.Env[Any, Any]:
    env = gym.make(env_id_for(model, scenario), scenario=scenario)
    for wrap in wrappers_for(model, scenario):
        env = wrap(env)
    return env


def _was_trained_on(model: Any, scenario: Any) -> bool:
    """Whether the model fits its folder's scenario. It may have been copied in from elsewhere."""
    units = model.policy_kwargs.get("units")
    return _fits(model, scenario) and (units is None or units == sizes_of(scenario))


def _fits(model: Any, scenario: Any) -> bool:
    if model_of(scenario).adapted(model) is not model:
        return True
    if _is_shared(model) and not model.policy.is_made_for(scenario):
        return False
    try:
        env = _plain_env(model, scenario)
    except ValueError:  # too many discrete actions
        return False
    own = model.observation_space, model.action_space
    return own == (env.observation_space, env.action_space)


def _check_can_transfer(model: Any, scenario: Any, is_normalised: bool) -> None:
    if _is_shared(model) and not is_normalised:
        return
    size = f"n_rt={scenario.n_rt} and n_nrt={scenario.n_nrt}"
    size += (
        f" at a deadline of {brief(scenario.deadline)}"
        if hasattr(scenario, "deadline")
        else " on this carrier"
    )
    if _is_shared(model):
        raise ValueError(f"the model cannot transfer to {size}: its VecNormalize is for one size")
    if (frames := _stacked_frames(model, scenario)) > 1:
        raise ValueError(
            f"the model seems to see {frames} stacked observations. Open it with its algorithm's "
            "own load, and score it in Python: evaluate(model, scenario, wrappers=[partial("
            f"FrameStackObservation, stack_size={frames}, padding_type='zero')"
            f"{', FlattenObservation' * (len(model.observation_space.shape) == 1)}])"
        )
    raise ValueError(
        f"the model does not fit a scenario with {size}, and only a SharedPolicy can transfer. "
        "Give the scenario that it was trained on, such as its run's config.json."
    )


def _stacked_frames(model: Any, scenario: Any) -> int:
    """How many of the scenario's observations make one of the model's; 0 if no number does."""
    seen = model.observation_space
    plain: Any = gym.make(env_id_for(model, scenario), scenario=scenario).observation_space
    if not isinstance(seen, gym.spaces.Box) or seen.high.size % plain.high.size:
        return 0
    frames = int(seen.high.size // plain.high.size)
    bounds = np.sort(seen.high, axis=None), np.sort(plain.high.repeat(frames))
    return frames if np.array_equal(*bounds) else 0


def _stored_units(file: Path) -> list[float]:
    """A model of format 1 does not record its cell; its run's config does."""
    try:
        fields = json.loads(read_text(file.with_name(CONFIG)))["scenario"]
        return [fields["slot_duration"], fields["packet_size"]]
    except (OSError, ValueError, KeyError, TypeError):
        raise ValueError(
            "the model cannot transfer to another size, since it does not record the slot_duration "
            f"that it was trained at; keep it beside its run's {CONFIG}"
        ) from None
