"""Reading traces from files of named arrays (*variables*): NumPy's `.npz` and MATLAB's `.mat`.

The arrays become `Sheet`s, which are tables whose columns have not been interpreted yet. A
`Request` holds the arguments of `Trace`; the column names in it, `request.names`, select the
variables. `request.has_subbands` means that a 3-D array is slots × users × sub-bands. Throughout,
`name` is the file's name for error messages.
"""

import io
import zipfile
import zlib
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputValueError
from ...support.validation import unknown_name_message
from . import labels, spelling
from .request import Request
from .sheet import Sheet, check_size, sheet_of_array, sheet_of_frame, sheets_of_users

Arrays = dict[str, Any]  # variable name -> array

_MAX_LISTED = 40  # an error message lists at most this many variables


def sheets_of_npz(name: str, data: bytes, request: Request) -> tuple[list[Sheet], Request]:
    """The sheets in the bytes of an `.npz` file, and the request with which to read them."""
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as content:
            arrays = dict(content)
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputValueError(f"{name} is not an array of numbers: {error}") from None

    # An experiment saves a copy of its trace as the arrays "table_0", "table_1", and so on.
    table_names = [f"table_{number}" for number in range(len(arrays))]
    if list(arrays) == table_names:
        # Such a copy has no "clock", that is, no column of times or indices.
        sheets = [sheet_of_array(name, table, may_have_clock=False) for table in arrays.values()]
        return sheets, request
    return _sheets_of_variables(name, arrays, request)


def sheets_of_mat(name: str, data: bytes, request: Request) -> tuple[list[Sheet], Request]:
    """The sheets in the bytes of a `.mat` file, and the request with which to read them."""
    from scipy.io import loadmat, whosmat

    try:
        variables = whosmat(io.BytesIO(data))
        n_values = sum(int(np.prod(shape)) for _, shape, _ in variables)
        check_size(name, n_values)  # refuses a file that is too large, before it is loaded
        content = loadmat(io.BytesIO(data), simplify_cells=True)
        if request.has_subbands:
            # `simplify_cells` drops axes of length 1, such as a single user's axis. Restore them.
            for variable, shape, _ in variables:
                if len(shape) > 2:
                    content[variable] = np.reshape(content[variable], shape)
    except Exception as error:  # SciPy raises many different exceptions for a damaged file
        raise InputValueError(f"{name} cannot be read: {error}") from None
    return _sheets_of_variables(name, _flattened(content), request)


def _flattened(content: dict[str, Any]) -> Arrays:
    """The arrays among MATLAB's variables. A struct's field is named `struct.field`."""
    arrays: Arrays = {}
    for variable, value in content.items():
        if isinstance(value, dict):
            for field, array in _flattened(value).items():
                arrays[f"{variable}.{field}"] = array
        # `loadmat` adds metadata under names such as "__header__", which is skipped.
        elif not variable.startswith("__") and isinstance(value, np.ndarray | float | int):
            arrays[variable] = np.asarray(value)
    return arrays


def _is_vector(array: Any) -> bool:
    """Whether at most one axis is longer than 1."""
    return bool(array.ndim > 0 and array.size == max(array.shape))


def _sheets_of_variables(
    name: str, arrays: Arrays, request: Request
) -> tuple[list[Sheet], Request]:
    """Read the variables that the request names, or the file's only one.

    A matrix is slots × users. Vectors of one length are the columns of a table.
    """
    variables = _chosen_variables(name, arrays, request)
    first = variables[0]
    if len(variables) > 1 or _is_vector(arrays[first]):
        return [_sheet_of_vectors(name, arrays, variables, request)], request

    title = f"{name}, variable {first!r}"
    if request.has_subbands and arrays[first].ndim > 2:
        sheets = sheets_of_users(title, arrays[first])
    else:
        sheets = [sheet_of_array(title, arrays[first], may_have_clock=True)]
    for sheet in sheets:
        sheet.quantity = first  # the name of what the matrix holds
    if request.names:
        # A name in `request.columns` has served to pick this variable. Clear it, or it would next
        # be looked up among the matrix's own columns.
        request = request._replace(columns=())
    return sheets, request


def _chosen_variables(name: str, arrays: Arrays, request: Request) -> list[str]:
    """The variables that the request names, or else the only one that is not a scalar."""
    variables = [variable for variable, array in arrays.items() if array.ndim > 0]
    if not request.names:
        if len(variables) == 1:
            return variables
        shapes = [f"{variable} {arrays[variable].shape}" for variable in variables[:_MAX_LISTED]]
        listing = ", ".join(shapes) or "none"
        column_argument = spelling.argument("column")  # as a Python keyword or a command-line flag
        raise InputValueError(f"{name}: pick a variable with {column_argument}; it has {listing}")

    chosen_variables = []
    for wanted_name in request.names:
        positions = labels.matches(wanted_name, variables)
        if not positions:
            raise InputValueError(
                f"{name}: {unknown_name_message('variable', wanted_name, variables)}"
            )
        chosen_variables.append(variables[positions[0]])
    return chosen_variables


def _sheet_of_vectors(name: str, arrays: Arrays, variables: list[str], request: Request) -> Sheet:
    """Return a table of all the file's vectors that are as long as the chosen `variables`.

    Vectors that were not chosen are included because they may hold times or user IDs.
    """
    first, *others = variables
    length = arrays[first].size
    columns = {}
    for variable, array in arrays.items():
        if _is_vector(array) and array.size == length:
            columns[variable] = array.ravel()

    if not all(variable in columns for variable in others):
        raise InputValueError(f"{name}: {', '.join(variables)} must be vectors of one length")
    if arrays[first].dtype.kind == "c":
        raise InputValueError(f"{name}: {first} is complex; for amplitudes h, save abs(h)**2")
    return sheet_of_frame(name, pd.DataFrame(columns), request)
