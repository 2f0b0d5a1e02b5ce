"""From a file, in whichever format, to its tables."""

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

from ...errors import InputError
from ...support.text import decoded
from .dialect import is_number
from .request import Request
from .sheet import (
    MAX_BYTES,
    SPLIT_VECTORS,
    USE_PANDAS,
    Sheet,
    sheet_of_array,
    sheet_of_frame,
    sheets_of_users,
)
from .text_sheet import TextSheet
from .variables import sheets_of_mat, sheets_of_npz

Opened = tuple[list[Sheet], Request]  # the request, less a choice of variable that is now made
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh": bz2, b"\xfd7zXZ": lzma}
_DAMAGE = (OSError, EOFError, lzma.LZMAError, zlib.error, zipfile.BadZipFile, RuntimeError)
_VECTORS = "OMNeT++'s vector export"
_NOT_READ = {
    rb"run,type,module,name|[^\n]*\bvectime\b[^\n]*\bvecvalue\b": _VECTORS,
    rb"version \d+\r?\nrun ": "an OMNeT++ result file",
    rb'\s*(\{\s*"|\[\s*[\[{])': "JSON",
    rb"\s*<(\?xml|!DOCTYPE|html)": "XML or a web page",
    rb"\x89HDF|MATLAB 7\.3": "HDF5 (from MATLAB, save with -v7)",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!": "a kind of archive",
    rb"\xd4\xc3\xb2\xa1|\x0a\x0d\x0d\x0a\x00": "a packet capture",
    rb"(?ms).*^[-|]*-{3,}\w[\w ]*-{3,}\|": "a console log (use the program's CSV file of metrics)",
    rb"SQLite format": "an SQLite database",
}


def open_file(path: Path, request: Request) -> Opened:
    return _open(str(path), path.read_bytes(), request, may_unpack=True)


def _array_sheets(name: str, data: bytes, request: Request) -> list[Sheet]:
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from None
    if request.has_subbands and array.ndim > 2:
        return sheets_of_users(name, array)
    return [sheet_of_array(name, array, may_have_clock=True)]


def _open(name: str, data: bytes, request: Request, may_unpack: bool) -> Opened:
    for pattern, what in _NOT_READ.items():
        if re.match(pattern, data[:4000].removeprefix(b"\xef\xbb\xbf")):
            advice = SPLIT_VECTORS.format("'vecvalue'") if what == _VECTORS else USE_PANDAS
            raise InputError(f"{name} is {what}, a layout that is not read here. {advice}")
    if data.startswith(np.lib.format.MAGIC_PREFIX):
        return _array_sheets(name, data, request), request
    if data.startswith(b"MATLAB") and b"MAT-file" in data[:30]:
        return sheets_of_mat(name, data, request)
    if data.startswith(b"PAR1"):
        frame = _with_pandas(name, pd.read_parquet, data, "pyarrow")
        return [sheet_of_frame(name, frame, request)], request
    members = _members(name, data) if data.startswith(b"PK\x03\x04") else []
    if members and all(member.endswith(".npy") for member in members):
        return sheets_of_npz(name, data, request)
    if data.startswith(b"\xd0\xcf\x11\xe0") or {"[Content_Types].xml", "mimetype"} & {*members}:
        text = _workbook_text(name, data)
    elif may_unpack and (members or data.startswith(tuple(_COMPRESSIONS))):
        return _open(name, _unpacked(name, data, members), request, may_unpack=False)
    else:
        text = decoded(data, name)
    return [TextSheet(name, text, request)], request


def _members(name: str, data: bytes) -> list[str]:
    """The files of a zip archive, less those that macOS adds."""
    try:
        entries = zipfile.ZipFile(io.BytesIO(data)).infolist()
    except zipfile.BadZipFile:
        raise InputError(f"{name} is not text, nor a whole archive or workbook") from None
    _check_unpacked_size(name, sum(entry.file_size for entry in entries))
    names = [entry.filename for entry in entries if not entry.is_dir()]
    return [each for each in names if not re.search(r"__MACOSX|\.DS_Store", each)]


def _check_unpacked_size(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{name} unpacks to over {MAX_BYTES / 1e6:,.0f} MB, the limit for a trace")


def _unpacked(name: str, data: bytes, members: list[str]) -> bytes:
    if len(members) > 1:
        raise InputError(f"{name} holds {len(members)} files; unpack it, and list those to read")
    try:
        if members:
            return zipfile.ZipFile(io.BytesIO(data)).read(members[0])
        library = next(each for mark, each in _COMPRESSIONS.items() if data.startswith(mark))
        parts, size = [], 0
        with library.open(io.BytesIO(data)) as file:
            while part := file.read(2**24):
                parts.append(part)
                _check_unpacked_size(name, size := size + len(part))
    except _DAMAGE as error:
        raise InputError(f"{name} cannot be unpacked: {error}") from None
    return b"".join(parts)


def _with_pandas(name: str, reader: Any, data: bytes, engine: str, **options: Any) -> Any:
    try:
        return reader(io.BytesIO(data), **options)
    except ImportError:
        raise ModuleNotFoundError(
            f"reading {name} needs {engine}: pip install {engine}, or save it as CSV", name=engine
        ) from None
    except Exception as error:  # each engine has errors of its own
        raise InputError(f"{name} cannot be read: {error}") from None


def _has_readings(page: Any) -> bool:
    """Whether a workbook's sheet holds numbers, rather than only notes."""
    return bool(page.head(100).map(lambda field: is_number(str(field))).sum().max() > 1)


def _workbook_text(name: str, data: bytes) -> str:
    """The workbook as text, so that titles, units and totals are found as in a CSV file."""
    engine = "odfpy" if b"opendocument" in data[:100] else "openpyxl"
    engine = engine if data.startswith(b"PK") else "xlrd"
    options = {"sheet_name": None, "header": None, "dtype": object, "keep_default_na": False}
    pages = _with_pandas(name, pd.read_excel, data, engine, **options)
    filled = {title: page for title, page in pages.items() if not page.empty}
    filled = {title: page for title, page in filled.items() if _has_readings(page)} or filled
    if len(filled) > 1:
        raise InputError(
            f"{name} has the sheets {', '.join(map(repr, filled))}; save one on its own, or pass "
            "pandas.read_excel(file, sheet_name=...) as the source"
        )
    for page in filled.values():
        used = page.loc[:, (page != "").any()].replace(r"\s*[\r\n]+\s*", " ", regex=True)
        return str(used.to_csv(sep="\t", header=False, index=False, lineterminator="\n"))
    return ""
