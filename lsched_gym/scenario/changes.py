"""Changing a scenario's fields: dotted names, and fields that follow from physical values."""

import warnings
from collections.abc import Mapping
from typing import Any

from ..links import Link
from ..support.validation import check_choice, whole_number
from .derived import MAX_USERS, PARTS
from .physical import Physical

USUAL_USERS = 10  # of each class


def count_users(fields: Mapping[str, Any]) -> int:
    counts = (fields.get(name, USUAL_USERS) for name in ("n_rt", "n_nrt"))
    return sum(whole_number("n_rt and n_nrt", count, 0, MAX_USERS) for count in counts)


def _derived(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The fields that follow from the physical values among `fields`."""
    if not isinstance(physical := fields.get("physical"), Mapping | Physical):
        return {}
    return Physical(**dict(physical)).fields(count_users(fields))


def without_clash(fields: dict[str, Any], is_written: bool = False) -> dict[str, Any]:
    """Refuse a field that a user gives twice. A file that the commands wrote has all fields."""
    if not is_written and (clash := _derived(fields).keys() & fields.keys()):
        raise ValueError(f"{min(clash)} follows from the physical values; do not give it too.")
    return fields


def changed(fields: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Apply changes, dotted ones too. What followed from the physical values follows them again."""
    _warn_of_dropped_settings(fields.get("link"), changes.get("link"))
    before = _derived(fields)
    if "physical" in changes and changes["physical"] is None:
        fields, before = before | fields, {}
    follows = [k for k in before if k not in fields or fields[k] == before[k]]
    new = {name: value for name, value in fields.items() if name not in follows}
    new |= {name: value for name, value in changes.items() if "." not in name}
    for name, value in changes.items():
        field, _, argument = name.partition(".")
        if argument:
            check_choice("field with arguments", field, [*PARTS, "physical"])
            part = (before | new).get(field) or _usual_part(field)
            new[field] = _as_dict(field, part) | {argument: value}
    if any(name.startswith("physical") for name in changes):
        after = _derived(new)
        for name in new.keys() & after.keys():
            if after[name] != before.get(name):
                raise ValueError(
                    f"{name} is set by itself, so it cannot follow the physical values."
                )
    return new


def _warn_of_dropped_settings(old: Any, new: Any) -> None:
    """A few of a link's arguments look like a change to the old link, but make a new one."""
    if old is None or not isinstance(new, Mapping) or "kind" in new:
        return
    link, usual = PARTS["link"].from_spec(old), Link()
    if type(link) is not Link:
        return
    dropped = [name for name, value in link if name not in new and value != getattr(usual, name)]
    if dropped:
        warnings.warn(
            f"the new link replaces the scenario's, so {', '.join(dropped)} go back to their "
            "defaults. To keep them, change one argument by its dotted name, such as "
            "link.report_delay; on the command line, with --set.",
            RuntimeWarning,
            stacklevel=4,
        )


def _as_dict(field: str, part: Any) -> dict[str, Any]:
    if field == "physical":
        if part is None:
            raise ValueError("the scenario has no physical values; give it a [physical] table")
        return dict(part)
    spec = part if isinstance(part, Mapping) else PARTS[field].spec_of(part)
    if isinstance(spec, str):
        spec = {"kind": spec}
    return {} if spec.get("kind") == "ideal" else dict(spec)


def _usual_part(field: str) -> str | None:
    """A family's first kind is the scenario's default."""
    return next(iter(PARTS[field].kinds)) if field in PARTS else None
