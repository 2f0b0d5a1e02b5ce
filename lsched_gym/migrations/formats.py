"""The version number of the format of saved files, and a check that a file's version is known."""

from collections.abc import Mapping
from typing import Any

from ..errors import InputValueError

FORMAT_VERSION = 5

Table = dict[str, Any]  # a JSON object, or the attributes in a pickle


def check_format(stored: Mapping[str, Any]) -> None:
    """Refuse a file with an unknown format number. A hand-written file may omit the number."""
    version = stored.get("format_version")
    if version is not None and version not in range(1, FORMAT_VERSION + 1):
        raise InputValueError(f"format_version {version!r} is not known here; upgrade lsched-gym")
