"""Opening a file by its content: text, a workbook, Parquet, or an archive or folder of those."""

import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path, PurePosixPath

from stmort._core.decoding import check_size, read_bytes, read_stream
from stmort._core.labels import listed
from stmort.errors import DataError
from stmort.io.reader import sheets
from stmort.io.reader.hints import Hints
from stmort.io.reader.workbooks import from_workbook

Members = dict[str, Callable[[], bytes]]
"""The files of a folder or an archive, by relative name, each read on demand."""

_CLUTTER = re.compile(r"(^|/)(\.|__MACOSX|readme|citation|licen[cs]e)|/$|\.(pdf|md|html?)$", re.IGNORECASE)
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, OSError, EOFError, RuntimeError, ValueError)


def list_members(path: Path) -> Members:
    """The data files that a path stands for: a folder's, a zip archive's, or just itself."""
    if path.is_dir():
        files = [file for pattern in ("*", "*/*", "*/*/*") for file in sorted(path.glob(pattern))]
        members: Members = {
            f.relative_to(path).as_posix(): partial(read_bytes, f) for f in files if f.is_file()
        }
    else:
        data = read_bytes(path)
        if not data.startswith(b"PK\3\4") or _is_workbook(archive := _open_zip(data, path.name)):
            return {path.name: lambda: data}
        if "content.xml" in archive.namelist():
            raise DataError(f"{path.name} is an OpenDocument file. Save it as xlsx or CSV.")
        members = {name: partial(_unpack, archive, name) for name in archive.namelist()}
    return {name: read for name, read in members.items() if not _CLUTTER.search(name)}


def only_member(members: Members, path: Path) -> tuple[bytes, str]:
    """The content and the name of the one file that there should be."""
    if len(members) != 1:
        held = f"several files ({listed(members, 4)})" if members else "no data file"
        raise DataError(f"{path.name} holds {held}. Give one table, or pairs of HMD deaths and exposures.")
    ((name, read),) = members.items()
    return read(), PurePosixPath(name).name


def open_sheet(data: bytes, name: str, hints: Hints) -> sheets.Sheet:
    if data.startswith(b"\x1f\x8b"):
        try:
            data = read_stream(gzip.GzipFile(fileobj=io.BytesIO(data)), name)  # type: ignore[arg-type]
        except (OSError, EOFError, zlib.error) as error:
            raise DataError(f"{name} is a damaged gzip file: {error}") from error
    if data.startswith(b"PAR1"):
        return sheets.from_parquet(data, name)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{name} is in Excel's old binary format, or has a password. Save it as xlsx or CSV.")
    if not data.startswith(b"PK\3\4"):
        return sheets.from_text(data, name, hints.encoding)
    if not _is_workbook(_open_zip(data, name)):
        raise DataError(f"{name} is an archive within an archive. Unpack it first.")
    return from_workbook(data, name, hints)


def _open_zip(data: bytes, name: str) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except _DAMAGE as error:
        raise DataError(f"{name} is a damaged zip file or workbook. Was its download cut short?") from error
    check_size(sum(member.file_size for member in archive.infolist()), f"{name}, unpacked,")
    return archive


def _is_workbook(archive: zipfile.ZipFile) -> bool:
    return "[Content_Types].xml" in archive.namelist()


def _unpack(archive: zipfile.ZipFile, name: str) -> bytes:
    try:
        with archive.open(name) as stream:
            return stream.read(archive.getinfo(name).file_size + 1)
    except _DAMAGE as error:
        raise DataError(f"Cannot unpack {name}: {error}") from error
