"""Data by name. Downloads come from a server that these tests start on loopback."""

import hashlib
import logging
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

from stmort import DataError, Neighbours, read_panel
from stmort.io import datasets
from tests.io.samples import ROWS, TRUTH, assert_same, wonder

BY_SEX = wonder().encode()
BOTH = ROWS.groupby(["location", "age", "year"], as_index=False)[["deaths", "exposure"]].sum()
BY_FIVE_YEARS = (
    BOTH.assign(exposure=BOTH["exposure"].where(BOTH["age"] != "85+")).to_csv(index=False).encode()
)
FILES = {"US_BY_SEX": BY_SEX, "US_BY_FIVE_YEARS": BY_FIVE_YEARS}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        content, fault = FILES[self.path[1:]], self.server.fault
        if self.server.requests > self.server.faulty_requests:
            fault = None
        self.send_response({"gone": 404, "busy": 503}.get(fault, 200))
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write({"changed": content.lower(), "broken": content[:100]}.get(fault, content))

    def log_message(self, *args):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.fault, server.faulty_requests = 0, None, np.inf
        monkeypatch.setattr(datasets, "_WAIT_SECONDS", (0, 0))
        monkeypatch.setenv("STMORT_CACHE", str(tmp_path))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        for name, content in FILES.items():
            url, sha256 = f"http://127.0.0.1:{server.server_port}/{name}", hashlib.sha256(content).hexdigest()
            monkeypatch.setattr(datasets, name, getattr(datasets, name)._replace(url=url, sha256=sha256))
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def test_a_download_is_cached_and_fetched_again_if_damaged(server, tmp_path):
    assert_same(read_panel("us-states"))
    assert_same(read_panel("us-states"))
    assert server.requests == 1
    (tmp_path / "downloads" / datasets.US_BY_SEX.name).write_bytes(BY_SEX[:500])
    assert_same(read_panel("us-states"))
    assert server.requests == 2


def test_five_year_ages_take_their_open_group_from_the_other_export(server):
    assert_same(read_panel("us-states-age5"), TRUTH.select(sex="both"))


@pytest.mark.parametrize(
    ("fault", "cause"), [("changed", "wrong SHA-256"), ("broken", "connection"), ("gone", "404")]
)
def test_a_failed_download_leaves_nothing_and_says_how_to_export(server, tmp_path, fault, cause):
    server.fault = fault
    with pytest.raises(DataError, match=f"{cause}.*wonder.cdc.gov.*State, Ten-Year Age Groups, Year and Sex"):
        read_panel("us-states")
    assert not list((tmp_path / "downloads").iterdir())
    server.fault = None
    assert_same(read_panel("us-states"))


@pytest.mark.parametrize(("fault", "requests"), [("busy", 3), ("broken", 3), ("gone", 1), ("changed", 1)])
def test_only_a_failure_that_may_pass_is_tried_again(server, fault, requests):
    server.fault = fault
    with pytest.raises(DataError):
        read_panel("us-states")
    assert server.requests == requests


@pytest.mark.parametrize("fault", ["busy", "broken"])
def test_a_download_outlasts_a_passing_failure(server, fault):
    server.fault, server.faulty_requests = fault, 2
    assert_same(read_panel("us-states"))


def test_with_the_cache_off_nothing_is_kept(server, tmp_path, monkeypatch):
    monkeypatch.setenv("STMORT_CACHE", "off")
    monkeypatch.chdir(tmp_path)
    assert_same(read_panel("us-states"))
    assert_same(read_panel("us-states"))
    assert server.requests == 2
    assert not list(tmp_path.iterdir())


def test_the_hashes_are_those_of_the_real_exports(real_data):
    for download, name in [
        (datasets.US_BY_SEX, "wonder_ucd_state_sex_age10_1999_2020.txt"),
        (datasets.US_BY_FIVE_YEARS, "wonder_mcd_state_age5_1999_2020.txt"),
    ]:
        assert hashlib.sha256((real_data / "us" / name).read_bytes()).hexdigest() == download.sha256


def test_denmark_is_whole():
    panel = read_panel("denmark")
    assert panel.deaths.shape == (2, 1, 100, 39)
    assert (panel.years[0], panel.ages.labels[-1], panel.deaths.sum()) == (1974, "99+", 2_219_454)
    assert np.isfinite(panel.rates).all()


def test_the_simulated_panel_says_so_however_it_is_shown(caplog):
    with caplog.at_level(logging.INFO, "stmort"):
        panel = read_panel("simulated-us")
    part = panel.select(years=(panel.years[1], None))
    assert all("are simulated" in text for text in (caplog.text, repr(part), part._repr_html_()))
    assert not Neighbours.build("us-states", panel.locations).islands
