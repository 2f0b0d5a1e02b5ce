"""Parsing a command's options with tyro, and the flags and checks that commands share.

Each `...Flag` alias is the annotated type of a field in a command's `Options` dataclass, and
carries that flag's help text.
"""

import io
import re
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stderr
from pathlib import Path
from typing import Annotated, Any, TypeVar

import tyro
from tyro.conf import DisallowNone
from tyro.constructors import ConstructorRegistry

from lsched_gym.core.optimum import Optimum
from lsched_gym.core.scenario import all_fields
from lsched_gym.errors import InputValueError
from lsched_gym.support.terminal import say

from ..experiments.loading import is_model, split_setting
from ..model_files import MODEL, STATISTICS
from .parsing import Words, field_name, flag
from .scenario_flags import scenario_flags_rule

Options = TypeVar("Options")

AllowInfeasibleFlag = Annotated[
    bool, flag("Run the agents even if no policy can meet a scenario's constraints.")
]
ClusterFlag = Annotated[
    str | None,
    flag("Run the jobs on this Dask scheduler, and not on this machine.", "tcp://HOST:PORT"),
]
FirstSeedFlag = Annotated[int, flag("Give the first training run this seed.")]
JobsFlag = Annotated[
    int, flag("Start this many local processes. Each runs one job at a time, on one thread.")
]
JsonFlag = Annotated[bool, flag("Print JSON and nothing else.")]
LearnersFlag = Annotated[
    Words,
    flag(
        "Train your own learners. Each is called as train(scenario, seed, steps, report) and "
        "returns an agent. A call of report(step, agent) adds a probe to its learning curve.",
        "NAME=FILE.py:FUNCTION...",
    ),
]
NormalizeFlag = Annotated[
    Path | None,
    DisallowNone,
    flag(
        "Read a model's VecNormalize statistics from this file. The vecnormalize.pkl in a model's "
        "folder needs no flag.",
        "FILE",
    ),
]
# What `--help` shows as the default agent, which depends on the scenario:
#   the paper's model                   lambert-strict
#   an OFDMA carrier                    exponential-rule
#   an OFDMA carrier with slices        demand-shares
DEFAULT_AGENT_HELP = "lambert-strict; on a carrier, exponential-rule, or with slices demand-shares"

_NUMBER = re.compile(r"[+-]?\.?\d[\d.]*(e[+-]?\d+)?,?")  # a comma may follow it
# Name the flag of a nested field `--steps`, not `--training.steps`, and add no `--no-...` flags.
_TYRO_CONFIG = (tyro.conf.OmitArgPrefixes, tyro.conf.FlagCreatePairsOff)
# Register a custom rule with tyro, by which it generates a flag for each field of a scenario.
_TYRO_RULES = ConstructorRegistry()
_TYRO_RULES.struct_rule(scenario_flags_rule)


def parse(
    options: type[Options], program: str, arguments: list[str], default: Any = None
) -> Options:
    """Read a command line.

    Args:
        options: The dataclass whose fields are the command's flags.
        program: The command's name in the help, such as "lsched train".
        arguments: The words that follow that name.
        default: An instance of `options` with the values of the flags that are left out.

    Returns:
        An instance of `options`.

    Raises:
        SystemExit: After printing the help, or what is wrong with the arguments.
    """
    real_stderr = sys.stderr
    default_argument = {} if default is None else {"default": default}
    with redirect_stderr(io.StringIO()) as tyro_errors:
        try:
            parsed: Options = tyro.cli(
                options,
                prog=program,
                args=_join_numbers(arguments),
                config=_TYRO_CONFIG,
                registry=_TYRO_RULES,
                **default_argument,
            )
        finally:
            # tyro's error message quotes the arguments, which may contain terminal control
            # characters. It is captured and printed with `say`, which makes those harmless.
            if tyro_errors.getvalue():
                say(tyro_errors.getvalue().rstrip(), file=real_stderr)
    return parsed


def _join_numbers(arguments: list[str]) -> list[str]:
    """Join the numbers after a scenario's flag: `--deadline 1 2 3` becomes `--deadline 1,2,3`."""
    joined: list[str] = []
    for word in arguments:
        # Each further number extends the flag's value in place: "1", then "1,2", then "1,2,3".
        if _ends_with_scenario_flag_and_value(joined) and _NUMBER.fullmatch(word):
            value_so_far = joined[-1].rstrip(",")
            number = word.rstrip(",")
            joined[-1] = f"{value_so_far},{number}"
        else:
            joined.append(word)
    return joined


def _ends_with_scenario_flag_and_value(words: list[str]) -> bool:
    """Whether the last two words set a scenario's field, as `--deadline 1,2` does."""
    if len(words) < 2:
        return False
    option, _value = words[-2:]
    return option.startswith("--") and field_name(option.removeprefix("--")) in all_fields()


def require_feasible(optimum: Optimum | None, allow_infeasible: bool) -> None:
    """Refuse a scenario whose constraints no policy can meet, or only warn if that is allowed.

    `optimum` is the result of maximising the throughput under those constraints. Without such a
    result, nothing is checked.
    """
    why_infeasible = None if optimum is None else optimum.reason
    if not why_infeasible:
        return
    if not allow_infeasible:
        raise InputValueError(f"{why_infeasible} To run it all the same, add --allow-infeasible.")
    warnings.warn(why_infeasible, stacklevel=1)


def check_normalize(path: Path | None, agents: Sequence[str]) -> None:
    """Refuse `--normalize` unless it names a file and exactly one agent is a saved model."""
    if path is None:
        return
    if not path.is_file():
        raise InputValueError(f"--normalize: there is no file {path}")
    # An agent's name may end in "@" and a setting, such as a target error rate. `model.zip@0.03`
    # and `model.zip@0.1` count as one model.
    split_names = [split_setting(name) for name in agents if is_model(name)]
    models = {model for model, _setting in split_names}
    if not models:
        raise InputValueError("--normalize is for a saved model, and none of the agents is one")
    if len(models) > 1:
        raise InputValueError(
            "--normalize gives one model's statistics, and there are several models. Put each in a "
            f"folder of its own as {MODEL}, with its statistics as {STATISTICS}, and name those."
        )
