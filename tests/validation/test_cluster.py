import socket
import sys
import threading

import dask
import pandas as pd
import pytest
from distributed import Client, LocalCluster

from stmort import Ensemble, HyndmanUllah, LeeCarter, ModelError, NoChange, backtest
from tests.validation.toys import PANEL, Diary, LastYear

OPTIONS = {"origins": [2009, 2010, 2011], "horizon": 3, "draws": 50}


@pytest.fixture(scope="module")
def client():
    """Two workers in processes of their own, on loopback."""
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        yield client


def test_a_cluster_at_an_address_gives_the_serial_scores(client):
    options = {**OPTIONS, "origins": 2011}
    models = [LeeCarter(), Ensemble([HyndmanUllah(coherent=True), NoChange()]), LastYear()]
    remote = backtest(PANEL, models, cluster=client.scheduler.address, **options)
    pd.testing.assert_frame_equal(remote.scores, backtest(PANEL, models, **options).scores, check_exact=True)


def test_failures_on_workers_and_in_sending_are_recorded(client, tmp_path):
    (tmp_path / "raise-2010").write_text("error")
    locked = LastYear()
    locked.lock = threading.Lock()
    result = backtest(PANEL, {"mine": Diary(tmp_path), "locked": locked}, cluster=client, **OPTIONS)
    assert list(result.folds["status"]) == ["scored", "failed", "scored", *3 * ["failed"]]
    assert result.failures["error"][0] == "ZeroDivisionError: planted"
    assert "cannot be sent to a worker" in result.failures["error"][1]
    assert client.status == "running"


def test_a_lost_worker_changes_nothing_and_its_folds_resume(client, tmp_path):
    (tmp_path / "raise-2010").write_text("exit")
    workers, models = set(client.nthreads()), [Diary(tmp_path)]
    remote = backtest(PANEL, models, cluster=client, checkpoint=tmp_path / "folds", **OPTIONS)
    assert len(workers - set(client.nthreads())) == 1
    pd.testing.assert_frame_equal(remote.scores, backtest(PANEL, models, **OPTIONS).scores, check_exact=True)
    models[0].fitted()
    backtest(PANEL, models, checkpoint=tmp_path / "folds", **OPTIONS)
    assert models[0].fitted() == []


def test_an_address_where_no_scheduler_listens_is_named():
    with socket.socket() as ours, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(ModelError, match=r"No Dask scheduler answers at 'tcp://127\.0\.0\.1"):
            backtest(PANEL, [LastYear()], cluster=f"tcp://127.0.0.1:{ours.getsockname()[1]}", **OPTIONS)


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ModelError, match="`dask` extra"):
        backtest(PANEL, [LastYear()], cluster=object(), **OPTIONS)
