"""Opening a trace file in any supported format: text, NumPy, MATLAB, Parquet or a spreadsheet.

The format is detected from the file's first bytes, not from its name, and compressed files are
unpacked. The result is a list of `Sheet`s, which are tables whose columns have not been interpreted
yet. A `Request` holds the arguments of `Trace`. Throughout, `name` is the file's name for error
messages, and `data` is its content.
"""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputValueError
from ...support.text import decoded
from .lines import is_number
from .request import Request
from .sheet import (
    MAX_BYTES,
    PANDAS_ADVICE,
    SPLIT_SERIES_ADVICE,
    Sheet,
    sheet_of_array,
    sheet_of_frame,
    sheets_of_users,
)
from .text_sheet import TextSheet
from .variables import sheets_of_mat, sheets_of_npz

# A file's sheets, and the request with which to read them. The request changes in only one case.
# In a .mat or .npz file, `request.columns` may name a whole matrix rather than a column. It is then
# cleared, so that the name is not looked for again among the matrix's columns.
Opened = tuple[list[Sheet], Request]

# File signatures: the bytes with which each format starts.
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_PARQUET = b"PAR1"
_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}

# A zip archive with one of these files is a workbook of Excel or of OpenDocument.
_WORKBOOK_MEMBERS = {"[Content_Types].xml", "mimetype"}
# The exceptions that the decompression libraries raise for an unreadable archive.
_DAMAGE_ERRORS = (OSError, EOFError, lzma.LZMAError, zlib.error, zipfile.BadZipFile, RuntimeError)
_CHUNK_BYTES = 2**24  # bytes decompressed at a time
_SNIFFED_BYTES = 4000  # bytes examined to recognise an unsupported format
_SNIFFED_ROWS = 100  # rows examined to decide whether a worksheet holds numbers

# A line that heads a table drawn in text, such as "---Cell---|---DL---", after any other lines.
_CONSOLE_TABLE = rb"(?ms).*^[-|]*-{3,}\w[\w ]*-{3,}\|"
_OMNET_VECTORS = "OMNeT++'s vector export"
# Unsupported formats: a regular expression for the start of the file -> the name in the error.
_UNSUPPORTED_FORMATS = {
    rb"run,type,module,name|[^\n]*\bvectime\b[^\n]*\bvecvalue\b": _OMNET_VECTORS,
    rb"version \d+\r?\nrun ": "an OMNeT++ result file",
    rb'\s*(\{\s*"|\[\s*[\[{])': "JSON",
    rb"\s*<(\?xml|!DOCTYPE|html)": "XML or a web page",
    rb"\x89HDF|MATLAB 7\.3": "HDF5 (from MATLAB, save with -v7)",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!": "a kind of archive",
    rb"\xd4\xc3\xb2\xa1|\x0a\x0d\x0d\x0a\x00": "a packet capture",
    _CONSOLE_TABLE: "a console log (use the program's CSV file of metrics)",
    rb"SQLite format": "an SQLite database",
}


def open_file(path: Path, request: Request) -> Opened:
    """Read a file, and return its sheets and the request with which to read them."""
    return _open(str(path), path.read_bytes(), request, may_unpack=True)


def _open(name: str, data: bytes, request: Request, may_unpack: bool) -> Opened:
    """Pass a file's bytes to the reader for their format.

    `may_unpack` is False for the content of an archive, so nested archives are not unpacked.
    """
    _refuse_unsupported_format(name, data)
    if data.startswith(np.lib.format.MAGIC_PREFIX):
        return _sheets_of_npy(name, data, request), request
    if data.startswith(b"MATLAB") and b"MAT-file" in data[:30]:
        return sheets_of_mat(name, data, request)
    if data.startswith(_PARQUET):
        frame = _read_with_pandas(name, pd.read_parquet, data, library="pyarrow")
        return [sheet_of_frame(name, frame, request)], request

    members = _zip_members(name, data) if data.startswith(_ZIP) else []
    if members and all(member.endswith(".npy") for member in members):
        return sheets_of_npz(name, data, request)

    is_workbook = data.startswith(_OLD_EXCEL) or not _WORKBOOK_MEMBERS.isdisjoint(members)
    is_packed = bool(members) or data.startswith(tuple(_COMPRESSIONS))
    if is_workbook:
        text = _workbook_text(name, data)
    elif is_packed and may_unpack:
        return _open(name, _unpacked(name, data, members), request, may_unpack=False)
    else:
        text = decoded(data, name)
    return [TextSheet(name, text, request)], request


def _refuse_unsupported_format(name: str, data: bytes) -> None:
    start = data[:_SNIFFED_BYTES].removeprefix(_BYTE_ORDER_MARK)
    for pattern, format_name in _UNSUPPORTED_FORMATS.items():
        if re.match(pattern, start):
            if format_name == _OMNET_VECTORS:
                # Each field of the column "vecvalue" holds a whole series, which must be split.
                advice = SPLIT_SERIES_ADVICE.format("'vecvalue'")
            else:
                advice = PANDAS_ADVICE
            raise InputValueError(
                f"{name} is {format_name}, a layout that is not read here. {advice}"
            )


def _sheets_of_npy(name: str, data: bytes, request: Request) -> list[Sheet]:
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise InputValueError(f"{name} is not an array of numbers: {error}") from None
    if request.has_subbands and array.ndim > 2:  # slots × users × sub-bands: one sheet per user
        return sheets_of_users(name, array)
    # Each column is a user, except that one may be a "clock" of timestamps or row numbers.
    return [sheet_of_array(name, array, may_have_clock=True)]


def _read_with_pandas(name: str, reader: Any, data: bytes, library: str, **options: Any) -> Any:
    """Call a pandas reader. `library` is the package to suggest installing if an import fails."""
    try:
        return reader(io.BytesIO(data), **options)
    except ImportError:
        raise ModuleNotFoundError(
            f"reading {name} needs {library}: pip install {library}, or save it as CSV",
            name=library,
        ) from None
    except Exception as error:  # each library has errors of its own
        raise InputValueError(f"{name} cannot be read: {error}") from None


# Archives.


def _zip_members(name: str, data: bytes) -> list[str]:
    """The names of the files in a zip archive, without those that macOS adds."""
    try:
        entries = zipfile.ZipFile(io.BytesIO(data)).infolist()
    except zipfile.BadZipFile:
        raise InputValueError(f"{name} is not text, nor a whole archive or workbook") from None
    _check_unpacked_size(name, sum(entry.file_size for entry in entries))
    members = [entry.filename for entry in entries if not entry.is_dir()]
    return [member for member in members if not re.search(r"__MACOSX|\.DS_Store", member)]


def _check_unpacked_size(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise InputValueError(
            f"{name} unpacks to over {MAX_BYTES / 1e6:,.0f} MB, the limit for a trace"
        )


def _unpacked(name: str, data: bytes, members: list[str]) -> bytes:
    """Return the only file of a zip archive or, if `members` is empty, decompress the data."""
    if len(members) > 1:
        raise InputValueError(
            f"{name} holds {len(members)} files; unpack it, and list those to read"
        )
    try:
        if members:
            return zipfile.ZipFile(io.BytesIO(data)).read(members[0])
        return _decompressed(name, data)
    except _DAMAGE_ERRORS as error:
        raise InputValueError(f"{name} cannot be unpacked: {error}") from None


def _decompressed(name: str, data: bytes) -> bytes:
    """Decompress in chunks, so that a file that is too large is refused before it fills memory."""
    signature = next(prefix for prefix in _COMPRESSIONS if data.startswith(prefix))
    library = _COMPRESSIONS[signature]
    chunks = []
    size = 0
    with library.open(io.BytesIO(data)) as file:
        while chunk := file.read(_CHUNK_BYTES):
            chunks.append(chunk)
            size += len(chunk)
            _check_unpacked_size(name, size)
    return b"".join(chunks)


# Workbooks.


def _workbook_text(name: str, data: bytes) -> str:
    """Convert a workbook to tab-separated text, so that the reader for text tables can parse it."""
    # `sheet_name=None` returns every worksheet, in a dict by title.
    worksheets = _read_with_pandas(
        name,
        pd.read_excel,
        data,
        library=_workbook_library(data),
        sheet_name=None,
        header=None,
        dtype=object,
        keep_default_na=False,
    )
    filled_titles = [title for title, worksheet in worksheets.items() if not worksheet.empty]
    titles_with_readings = [title for title in filled_titles if _has_readings(worksheets[title])]
    titles = titles_with_readings or filled_titles
    if not titles:
        return ""
    if len(titles) > 1:
        raise InputValueError(
            f"{name} has the sheets {', '.join(map(repr, titles))}; save one on its own, or pass "
            "pandas.read_excel(file, sheet_name=...) as the source"
        )

    worksheet = worksheets[titles[0]]
    is_used_column = (worksheet != "").any()
    table = worksheet.loc[:, is_used_column]
    table = table.replace(r"\s*[\r\n]+\s*", " ", regex=True)  # a row must stay on one line
    return str(table.to_csv(sep="\t", header=False, index=False, lineterminator="\n"))


def _workbook_library(data: bytes) -> str:
    """The library with which pandas reads this workbook."""
    if data.startswith(_OLD_EXCEL):
        return "xlrd"
    if b"opendocument" in data[:100]:
        return "odfpy"
    return "openpyxl"


def _has_readings(worksheet: Any) -> bool:
    """Whether a worksheet has a column with several numbers, rather than only notes."""
    holds_number = worksheet.head(_SNIFFED_ROWS).map(lambda entry: is_number(str(entry)))
    counts_by_column = holds_number.sum()
    return bool(counts_by_column.max() > 1)
