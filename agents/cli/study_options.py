"""The options that `lsched plot` and `lsched table` share, which select the results to show.

A *job* is one agent's evaluation on one scenario, and a *study* is the set of job records read from
one or more folders. A *varied field* is a scenario parameter that took several values in a sweep,
such as `physical.drop`, the number of the random placement of the users.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

from tyro.conf import Positional

from lsched_gym.errors import InputValueError

from ..experiments.joining import read_studies
from ..experiments.study import Study
from ..reports.selection import Selection, select
from .parsing import (
    Repeated,
    field_name,
    flag,
    parse_value,
    split_names,
    split_settings,
    split_values,
)


@dataclass(frozen=True)
class StudyOptions:
    """The folders to read, and the flags that filter and average their jobs."""

    folders: Annotated[
        tuple[Path, ...],
        Positional,
        flag(
            "Read these --out folders of sweeps, benchmarks, runs or the suite. Several are shown "
            "as one study.",
            "FOLDER...",
        ),
    ]
    over: Annotated[
        Repeated,
        flag(
            "Average over these varied fields, such as physical.drop. The confidence intervals "
            "then show the spread between their values.",
            "FIELD,FIELD...",
        ),
    ] = field(default_factory=list, kw_only=True)
    where: Annotated[
        Repeated,
        flag(
            "Keep only the jobs with one of these values of a varied field. Repeat it for other "
            "fields.",
            "FIELD=X,X...",
        ),
    ] = field(default_factory=list, kw_only=True)

    def selection(self) -> Selection:
        """Read the folders, and select the rows that the flags ask for."""
        study = read_studies(self.folders)
        averaged_fields = [field_name(name) for name in split_names(self.over)]
        distinct_fields = list(dict.fromkeys(averaged_fields))  # without repeats, in order
        selection = select(study, distinct_fields, self._allowed_values(study))
        if not selection.rows:
            reason = selection.notes[0]  # the notes say which jobs were left out, and why
            raise InputValueError(f"there is nothing to show: {reason}")
        return selection

    def _allowed_values(self, study: Study) -> dict[str, list[Any]]:
        """Parse `--where` into a list of allowed values for each field that it names."""
        allowed_values: dict[str, list[Any]] = {}
        for setting in split_settings(self.where):  # "a=1,2,b=3" gives "a=1,2" and "b=3"
            name, _, text = setting.partition("=")
            if not text:
                raise InputValueError(f"--where takes FIELD=X,X...; got {setting!r}")
            name = field_name(name)  # n-rt becomes n_rt
            values = [parse_value(word.strip()) for word in split_values(text)]
            # `1,2,3` usually means "1 or 2 or 3". But if some job set this field to the list
            # [1, 2, 3], with one entry per user, then it means that list.
            is_one_list = any(record["varied"].get(name) == values for record in study.records)
            alternatives = [values] if is_one_list else values
            allowed_values.setdefault(name, []).extend(alternatives)
        return allowed_values
