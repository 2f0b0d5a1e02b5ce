"""What `lsched plot` and `lsched table` share: which of a folder's results they show."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import tyro

from ..experiments.study import read_study
from ..reports.selection import Selection, select
from .options import Repeated, field_name, parse_value


@dataclass(frozen=True)
class StudyOptions:
    folder: Annotated[Path, tyro.conf.Positional, tyro.conf.arg(metavar="FOLDER")]
    """The --out folder of a sweep, a benchmark or the suite."""
    over: Annotated[Repeated, tyro.conf.arg(metavar="FIELD")] = field(
        default_factory=list, kw_only=True
    )
    """A varied field to average over, such as physical.drop. The intervals are then over it."""
    where: Annotated[Repeated, tyro.conf.arg(metavar="FIELD=X")] = field(
        default_factory=list, kw_only=True
    )
    """Keep only the jobs with this value of a varied field. Repeat it to keep several."""

    def selection(self) -> Selection:
        values: dict[str, list[Any]] = {}
        for text in self.where:
            name, _, value = text.partition("=")
            if not value:
                raise ValueError(f"--where takes FIELD=X; got {text!r}")
            values.setdefault(field_name(name), []).append(parse_value(value))
        shown = select(read_study(self.folder), list(map(field_name, self.over)), values)
        if not shown.rows:
            raise ValueError(f"there is nothing to show: {shown.notes[0]}")
        return shown
