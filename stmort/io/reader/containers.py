"""Opening a file by its content: text or any of the `formats`, or an archive or folder of those."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from stmort._core.decoding import check_size, read_bytes, read_stream, to_utf8
from stmort._core.labels import listed
from stmort.errors import DataError
from stmort.io.reader import sheets
from stmort.io.reader.formats.json_stat import from_json_stat
from stmort.io.reader.formats.pc_axis import from_pc_axis, is_pc_axis
from stmort.io.reader.formats.r_data import from_r_data, is_r_data
from stmort.io.reader.formats.workbooks import OLD_FORMAT, from_workbook
from stmort.io.reader.hints import Hints
from stmort.io.reader.publishers import eurostat, soa, wpp
from stmort.io.reader.vocabulary import is_label

Members = dict[str, Callable[[], bytes]]
"""The files of a folder or an archive, by relative name, each read on demand."""

_CLUTTER = re.compile(
    r"(^|/)(\.|__MACOSX|readme|citation|licen[cs]e)|/$|\.(pdf|md|html?)$|_metadata\.csv$", re.IGNORECASE
)
_COMPRESSIONS: dict[bytes, tuple[str, Callable[[IO[bytes]], Any]]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh[1-9]1AY": ("bzip2", bz2.open),
    b"\xfd7zXZ\0": ("xz", lzma.open),
}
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
        raise DataError(
            f"{path.name} holds {held}. Give each table by itself, or pairs of HMD deaths and exposures."
        )
    ((name, read),) = members.items()
    return read(), PurePosixPath(name).name


def open_sheets(data: bytes, name: str, hints: Hints) -> list[sheets.Sheet]:
    """A file's table, or the tables of a workbook that has one for each sex or year."""
    for mark, (kind, unpack) in _COMPRESSIONS.items():
        if re.match(mark, data):
            try:
                data = read_stream(unpack(io.BytesIO(data)), name)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise DataError(f"{name} is a damaged {kind} file: {error}") from error
    start = data[:4096].removeprefix(codecs.BOM_UTF8).lstrip()
    if data.startswith(b"PAR1"):
        return [sheets.from_parquet(data, name)]
    if is_r_data(data):
        return [from_r_data(data, name, hints.sheet)]
    if is_pc_axis(data):
        return [from_pc_axis(data, name, hints.encoding)]
    if re.match(rb'\{\s*"', start):
        return [from_json_stat(to_utf8(data, name, hints.encoding)[0], name, hints.sheet)]
    if start.startswith(b"<") and b"<XTbML" in start:
        return [soa.from_xtbml(data, name)]
    if not data.startswith((b"PK\3\4", OLD_FORMAT)):
        return [sheets.from_text(data, name, hints.encoding)]
    if not data.startswith(OLD_FORMAT) and not _is_workbook(_open_zip(data, name)):
        raise DataError(f"{name} is an archive within an archive. Unpack it first.")
    pages = from_workbook(data, name, hints.sheet)
    if page := eurostat.join_pages(pages, name) or wpp.estimates_page(pages):
        return [page]
    if len(pages) > 1 and not any(
        all(is_label(axis, page.title) for page in pages) for axis in ("sex", "year")
    ):
        raise _several_sheets(pages, name, hints)
    return pages


def open_sheet(data: bytes, name: str, hints: Hints) -> sheets.Sheet:
    """A file's one table."""
    pages = open_sheets(data, name, hints)
    if len(pages) > 1:
        raise _several_sheets(pages, name, hints)
    return pages[0]


def _several_sheets(pages: list[sheets.Sheet], name: str, hints: Hints) -> DataError:
    option = "--exposure-sheet" if hints.is_exposure else "--sheet"
    titles = listed((page.title for page in pages), 20)
    return DataError(f"{name} has tables on several sheets: {titles}. Choose one with {option}.")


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
