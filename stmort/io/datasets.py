"""Data by name: two bundled panels, and US exports that are downloaded once and checked."""

import logging
import os
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from stmort._core.bundled import bundled
from stmort._core.decoding import read_bytes
from stmort.errors import DataError
from stmort.io.reader.common_axes import File
from stmort.io.reader.containers import open_sheet
from stmort.io.reader.hints import Hints
from stmort.io.reader.join import join
from stmort.io.reader.table import read_table
from stmort.panel import Panel

log = logging.getLogger("stmort")

_HOST = "https://raw.githubusercontent.com"
_TIMEOUT_SECONDS = 30
_WAIT_SECONDS = (1.0, 3.0)
"""Before each further try."""
_BUSY = (408, 429)


class Download(NamedTuple):
    """A public copy of a CDC WONDER export, and the query that makes it."""

    name: str
    url: str
    sha256: str
    query: str


US_BY_SEX = Download(
    "wonder_states_sex_age10.txt",
    f"{_HOST}/ConnorDonegan/connordonegan.github.io/8db86f219cd2bf8b26c2abb51de09f5d06a282e1/"
    "assets/2025/space-time-mortality/cdc-mortality-states.txt",
    "3b13eb4b2c7f6d46a0e9b68e395a626ae021f4218ef89bcc1bc8e2e7bade6442",
    "State, Ten-Year Age Groups, Year and Sex",
)
US_BY_FIVE_YEARS = Download(
    "wonder_states_age5.txt",
    f"{_HOST}/mkiang/modeling_reemergence/bba8a7d45b6eb6ae186df9b750053c6ef6881488/"
    + quote("data_raw/Multiple Cause of Death, 1999-2020.txt"),
    "57bbb6f7ace46b491fd00e322b592d2a406253a0d03bfdce9ff652107f04bed5",
    "State, Year and Five-Year Age Groups",
)


def fetch(download: Download) -> bytes:
    """A file's content. It is downloaded unless the user's cache has a copy with the right hash."""
    import platformdirs

    home = os.environ.get("STMORT_CACHE") or platformdirs.user_cache_dir("stmort")
    if home.lower() != "off":
        return read_bytes(_retrieve(download, Path(home) / "downloads"))
    with tempfile.TemporaryDirectory() as folder:
        return read_bytes(_retrieve(download, Path(folder)))


def _retrieve(download: Download, folder: Path) -> Path:
    import pooch

    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    downloader = pooch.HTTPDownloader(progressbar=on_terminal, timeout=_TIMEOUT_SECONDS)
    waits = list(_WAIT_SECONDS)
    while True:
        try:
            known_hash = f"sha256:{download.sha256}"
            return Path(pooch.retrieve(download.url, known_hash, download.name, folder, None, downloader))
        except (OSError, ValueError) as error:  # The errors of `requests` are OSErrors.
            if not (waits and _may_pass(error)):
                raise DataError(
                    f"Cannot download {download.url} to {folder}: {_reason(error)}. To make the file "
                    "yourself, open Underlying Cause of Death, 1999-2020, at https://wonder.cdc.gov, group "
                    f"the results by {download.query}, tick Export Results, Show Zero Values and Show "
                    "Suppressed Values, and give the exported file in place of the name."
                ) from error
            log.info(f"Downloading {download.name} again in {waits[0]:g} s, because {_reason(error)}.")
            time.sleep(waits.pop(0))


def _may_pass(error: Exception) -> bool:
    """A broken connection or a busy server may pass. A missing file, a wrong hash or a full disk will not."""
    if (response := getattr(error, "response", None)) is not None:
        return response.status_code in _BUSY or response.status_code >= 500
    return hasattr(error, "request")


def _reason(error: Exception) -> str:
    if not isinstance(error, OSError):
        return "the file that arrived has the wrong SHA-256 hash, and was thrown away"
    if (response := getattr(error, "response", None)) is not None:
        return f"the server answered {response.status_code}"
    return (
        error.strerror
        if isinstance(error.errno, int) and error.strerror
        else "the connection failed or broke"
    )


def _denmark() -> Panel:
    return _read(read_bytes(bundled("data/denmark/denmark.csv")), "denmark.csv")


def _simulated_us() -> Panel:
    panel = _read(read_bytes(bundled("data/simulated/us_states.csv.gz")), "us_states.csv.gz")
    return replace(panel, notes=("These data are simulated: they record no real deaths.", *panel.notes))


def _us_states() -> Panel:
    return _read(fetch(US_BY_SEX), US_BY_SEX.name)


def _us_states_by_five_years() -> Panel:
    """The five-year export has no population from age 85, so the open group comes from the other."""
    young = _read(fetch(US_BY_FIVE_YEARS), US_BY_FIVE_YEARS.name).select(ages=(0, 84))
    old = _us_states().select(sex="both", ages=(85, None))
    panel = join([File(young, US_BY_FIVE_YEARS.name), File(old, US_BY_SEX.name)], Hints())
    return replace(panel, notes=young.notes)


def _read(data: bytes, name: str) -> Panel:
    return read_table(open_sheet(data, name, Hints()), Hints()).panel


DATASETS = {
    "denmark": _denmark,
    "simulated-us": _simulated_us,
    "us-states": _us_states,
    "us-states-age5": _us_states_by_five_years,
}
