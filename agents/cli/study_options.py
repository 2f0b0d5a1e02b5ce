"""What `lsched plot` and `lsched table` share: which of the folders' results they show."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import tyro

from lsched_gym.errors import InputError

from ..experiments.joining import read_studies
from ..experiments.study import Study
from ..reports.selection import Selection, select
from .options import Repeated, field_name, parse_value, split_names, split_settings, split_values


@dataclass(frozen=True)
class StudyOptions:
    folders: Annotated[tuple[Path, ...], tyro.conf.Positional, tyro.conf.arg(metavar="FOLDER...")]
    """The --out folders of sweeps, benchmarks, runs or the suite. Several are one study."""
    over: Annotated[Repeated, tyro.conf.arg(metavar="FIELD,FIELD...")] = field(
        default_factory=list, kw_only=True
    )
    """A varied field to average over, such as physical.drop. The intervals are then over it."""
    where: Annotated[Repeated, tyro.conf.arg(metavar="FIELD=X,X...")] = field(
        default_factory=list, kw_only=True
    )
    """Keep only the jobs with one of these values of a varied field. Repeat it for other fields."""

    def selection(self) -> Selection:
        study = read_studies(self.folders)
        over = [field_name(name) for name in split_names(self.over)]
        shown = select(study, list(dict.fromkeys(over)), self._kept_values(study))
        if not shown.rows:
            raise InputError(f"there is nothing to show: {shown.notes[0]}")
        return shown

    def _kept_values(self, study: Study) -> dict[str, list[Any]]:
        kept: dict[str, list[Any]] = {}
        for setting in split_settings(self.where):
            name, _, text = setting.partition("=")
            if not text:
                raise InputError(f"--where takes FIELD=X,X...; got {setting!r}")
            name = field_name(name)
            values = [parse_value(word.strip()) for word in split_values(text)]
            # Numbers with commas may also be one value, with an entry for each user.
            if any(record["varied"].get(name) == values for record in study.records):
                values = [values]
            kept.setdefault(name, []).extend(values)
        return kept
