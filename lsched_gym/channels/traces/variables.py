"""Files of named arrays: NumPy's `.npz` and MATLAB's `.mat`."""

import io
import zipfile
import zlib
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...support.validation import unknown
from . import labels
from .request import Request
from .sheet import Sheet, check_size, sheet_of_array, sheet_of_frame, sheets_of_users


def sheets_of_npz(name: str, data: bytes, request: Request) -> tuple[list[Sheet], Request]:
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as content:
            arrays = dict(content)
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from None
    if list(arrays) == [f"table_{number}" for number in range(len(arrays))]:  # a run folder's
        tables = arrays.values()
        return [sheet_of_array(name, table, may_have_clock=False) for table in tables], request
    return _chosen(name, arrays, request)


def sheets_of_mat(name: str, data: bytes, request: Request) -> tuple[list[Sheet], Request]:
    from scipy.io import loadmat, whosmat

    try:
        variables = whosmat(io.BytesIO(data))
        n_fields = sum(int(np.prod(shape)) for _, shape, _ in variables)
        check_size(name, n_fields)
        content = loadmat(io.BytesIO(data), simplify_cells=True)
        # Simplifying drops an axis of length 1, such as that of a single user.
        for variable, shape, _ in variables:
            if len(shape) > 2 and request.has_subbands:
                content[variable] = np.reshape(content[variable], shape)
    except Exception as error:  # a damaged file raises many kinds
        raise InputError(f"{name} cannot be read: {error}") from None
    return _chosen(name, _flattened(content), request)


def _flattened(content: dict[str, Any]) -> dict[str, Any]:
    """With the fields of a struct as `struct.field`."""
    arrays: dict[str, Any] = {}
    for name, value in content.items():
        if isinstance(value, dict):
            arrays |= {f"{name}.{field}": each for field, each in _flattened(value).items()}
        elif not name.startswith("__") and isinstance(value, np.ndarray | float | int):
            arrays[name] = np.asarray(value)
    return arrays


def _is_vector(array: Any) -> bool:
    return bool(array.ndim and array.size == max(array.shape))


def _chosen(name: str, arrays: dict[str, Any], request: Request) -> tuple[list[Sheet], Request]:
    """A matrix is slots × users. Vectors of one length are the columns of a table."""
    names = [each for each in arrays if arrays[each].ndim]
    picked = []
    for wanted in request.names:
        if not (found := labels.matches(wanted, names)):
            raise InputError(f"{name}: {unknown('variable', wanted, names)}")
        picked.append(names[found[0]])
    if not picked and len(names) != 1:
        listed = ", ".join(f"{each} {arrays[each].shape}" for each in names[:40]) or "none"
        raise InputError(f"{name}: pick a variable with column=; it has {listed}")
    first, *others = picked or names
    if not _is_vector(arrays[first]) and not others:
        title = f"{name}, variable {first!r}"
        if request.has_subbands and arrays[first].ndim > 2:
            sheets = sheets_of_users(title, arrays[first])
        else:
            sheets = [sheet_of_array(title, arrays[first], may_have_clock=True)]
        for sheet in sheets:
            sheet.quantity = first
        return sheets, request._replace(columns=()) if picked else request
    length = arrays[first].size
    if not all(_is_vector(arrays[each]) and arrays[each].size == length for each in others):
        raise InputError(f"{name}: {', '.join(picked)} must be vectors of one length")
    if arrays[first].dtype.kind == "c":
        raise InputError(f"{name}: {first} is complex; for amplitudes h, save abs(h)**2")
    vectors = {each: arrays[each].ravel() for each in names if _is_vector(arrays[each])}
    columns = {each: values for each, values in vectors.items() if len(values) == length}
    return [sheet_of_frame(name, pd.DataFrame(columns), request)], request
