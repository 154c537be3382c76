"""Saved fits: a zip file of JSON and NumPy arrays, with a version, and with no pickle."""

import hashlib
import json
import math
import os
import zipfile
from collections.abc import Callable, Mapping
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np

import stmort
from stmort._core.files import atomic_write
from stmort.engine.joint.record import LaplaceRecord, LoadedFit
from stmort.engine.joint.result import LaplaceFit
from stmort.errors import DataError, ModelError, StmortError, is_out_of_memory
from stmort.io.saved_tree import ARRAY_KINDS, Encoder, FunctionNeeded, Unknown, decode
from stmort.io.saved_trial import try_out
from stmort.models.base import Fit
from stmort.models.curves.curve_fit import CurveFit
from stmort.models.relational.selection import Regression

FORMAT, VERSION = "stmort-fit", 1
MANIFEST, CHECKSUM = "fit.json", "fit.sha256"
LARGEST_MANIFEST, LARGEST_UNPACKED = 2**28, 2**33  # bytes; a fit to every US county unpacks to about 2**26


def save_fit(fit: Fit | CurveFit | Regression | LaplaceFit, path: str | os.PathLike[str]) -> None:
    """Write a fit, with its model and its data. The file appears whole or not at all.

    A function of the user's own, as in a `Law`, a `Curve` or `laplace`, is stored by name: see `load_fit`.

    Parameters
    ----------
    fit
        What a model's `fit`, `fit_law`, `fit_relational` or `relate` returned.
    path
        The file to write. One that exists is replaced.

    Examples
    --------
    >>> fit = stmort.LeeCarter().fit(stmort.read_panel("denmark").select(sex="female"))
    >>> stmort.save_fit(fit, "women.stmort")
    >>> forecast = stmort.load_fit("women.stmort").forecast(to=2030)
    """
    if not isinstance(fit, Fit | CurveFit | Regression | LaplaceFit):
        raise ModelError(
            "save_fit takes what a model's fit, fit_law, fit_relational or relate returns, "
            f"not a {type(fit).__name__}."
        )
    path, encoder = Path(path), Encoder()
    if path.is_dir():
        raise StmortError(f"Cannot write {path}: a folder has that name.")
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "stmort": stmort.__version__,
        "fit": encoder.encode(LaplaceRecord.of(fit) if isinstance(fit, LaplaceFit) else fit),
    }
    try:
        with atomic_write(path) as stream, zipfile.ZipFile(stream, "w") as archive:
            with _new_member(archive, MANIFEST) as member:
                member.write(json.dumps(manifest, allow_nan=False).encode())
            with _new_member(archive, CHECKSUM) as member:
                member.write(_checksum(manifest))
            for place, array in enumerate(encoder.arrays):
                with _new_member(archive, f"arrays/{place}.npy") as member:
                    np.lib.format.write_array(member, np.asarray(array), (1, 0), allow_pickle=False)
    except OSError as error:
        raise StmortError(f"Cannot write {path}: {error.strerror}.") from error


def load_fit(
    path: str | os.PathLike[str], *, functions: Mapping[str, Callable[..., Any]] | None = None
) -> Any:
    """Read what `save_fit` wrote. The fit gives the same draws for the same seed. No code in the file runs.

    Parameters
    ----------
    path
        The file to read.
    functions
        The model's functions of the user's own, by name, as a file cannot hold them. A Laplace fit opens
        without its `joint_nll`, and needs it only for methods such as `derive` and `draws`.

    Returns
    -------
    Fit, LawFit, RelationalFit, Regression or LaplaceFit
        A fit of the kind that was saved.
    """
    path = Path(path)
    try:
        stream = path.open("rb")
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from error
    with stream:
        return _read(stream, path.name, functions or {})


def _checksum(manifest: Any) -> bytes:
    """Of the manifest's values, so that white space and the order of keys do not count."""
    return hashlib.sha256(json.dumps(manifest, sort_keys=True).encode()).hexdigest().encode()


def _new_member(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    entry = zipfile.ZipInfo(name)  # It has no date, so the same fit always gives the same bytes.
    entry.compress_type, entry.external_attr = zipfile.ZIP_DEFLATED, 0o644 << 16
    return archive.open(entry, "w", force_zip64=True)


def _read(stream: IO[bytes], name: str, functions: Mapping[str, Callable[..., Any]]) -> Any:
    def damaged(error: Exception) -> Exception:
        """A damaged file can raise any error."""
        if is_out_of_memory(error):
            return ModelError(f"There is not enough memory to open {name}.")
        return DataError(f"{name} is cut short or damaged ({error}). Copy it again, or fit and save again.")

    other = DataError(f"{name} is not a saved fit: load_fit reads only what save_fit wrote.")
    start = stream.read(4)
    if not b"PK\3\4".startswith(start):
        raise other
    try:
        archive = zipfile.ZipFile(stream)
        sizes = {entry.filename: entry.file_size for entry in archive.infolist()}
        too_large = sizes.get(MANIFEST, 0) > LARGEST_MANIFEST or sum(sizes.values()) > LARGEST_UNPACKED
        manifest = json.loads(archive.read(MANIFEST)) if MANIFEST in sizes and not too_large else None
    except Exception as error:
        raise damaged(error) from error
    if too_large:
        raise DataError(
            f"{name} unpacks to {sum(sizes.values()) / 1e9:.1f} GB, which is too large for a fit."
        )
    if not (isinstance(manifest, dict) and manifest.get("format") == FORMAT):
        raise other
    version = manifest.get("version")
    upgrade = (
        f"It was saved by stmort {manifest.get('stmort')}, and this is {stmort.__version__}: upgrade stmort."
    )
    if type(version) is int and version > VERSION:
        raise DataError(
            f"{name} is in a newer format, version {version}, than the {VERSION} read here. {upgrade}"
        )
    try:
        if version != VERSION:
            raise ValueError(f"its version is {version!r}")
        if CHECKSUM in sizes and archive.read(CHECKSUM) != _checksum(manifest):
            raise ValueError(f"its {MANIFEST} has been changed")
        fit = decode(manifest["fit"], cache(partial(_array, archive)), functions)
        if isinstance(fit, LaplaceRecord):
            fit = LoadedFit(fit, functions)
        is_fit = isinstance(fit, Fit | CurveFit | Regression | LaplaceFit)
        if is_fit and CHECKSUM not in sizes:
            try_out(fit)
    except Unknown as error:
        raise DataError(f"{name} holds {error}, which is unknown here. {upgrade}") from None
    except FunctionNeeded as error:
        raise ModelError(
            f"The model in {name} has a function of its own, which a file cannot hold. "
            f"Give it again: load_fit(path, functions={{{str(error)!r}: ...}})."
        ) from None
    except Exception as error:
        raise damaged(error) from error
    if not is_fit:
        raise other
    return fit


def _array(archive: zipfile.ZipFile, place: int) -> np.ndarray:
    """An array's header is checked against its length before any memory is taken on its word."""
    entry = archive.getinfo(f"arrays/{place}.npy")
    with archive.open(entry) as member:
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        if (
            dtype.kind not in ARRAY_KINDS
            or math.prod(shape) * dtype.itemsize != entry.file_size - member.tell()
        ):
            raise ValueError(f"{entry.filename} is not the plain array that its header describes")
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False)
