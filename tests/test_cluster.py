"""On a real cluster of worker processes."""

import json
import logging
import os
import signal
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import ihsbench as ib
from ihsbench.sketches import FAMILIES

da, distributed = pytest.importorskip("dask.array"), pytest.importorskip("distributed")
A, b = ib.load("gaussian:n=5000,d=12,density=0.3")
CONFIG = "datasets: gaussian:n=1500,d=8\nsketches: countsketch\ngammas: 10\n"
CONFIG += "stop: {seconds: 60, error: 1e-10}\n"


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": logging.CRITICAL,
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        cluster.get_client() as client,
    ):
        yield client


def chunked(chunks=(700, 1, 2299, 2000), sparse=False, X=A):
    array = da.from_array(X.toarray(), (chunks, -1))
    return array.map_blocks(sp.csr_matrix, meta=sp.csr_matrix((0, 0))) if sparse else array


def kill_a_worker(client):
    client.wait_for_workers(2)
    os.kill(next(iter(client.run(os.getpid).values())), signal.SIGKILL)


@pytest.mark.parametrize("kind", FAMILIES)
@pytest.mark.parametrize(
    ("chunks", "sparse"), [((700, 1, 2299, 2000), False), (333, True), (5000, False)]
)
def test_the_same_seed_gives_the_same_sketch(client, kind, chunks, sparse):
    np.testing.assert_allclose(
        ib.sketch(chunked(chunks, sparse), kind, 70, seed=3),
        ib.sketch(A, kind, 70, seed=3),
        atol=1e-10,
    )


@pytest.mark.filterwarnings("ignore::ihsbench.ConvergenceWarning")
@pytest.mark.parametrize("method", ["auto", "ihs", "ihs-safe", "ihs-fixed", "sketch-and-solve"])
@pytest.mark.parametrize("sparse", [False, True])
def test_the_same_answer(client, method, sparse):
    options = {"method": method, "gamma": None if method == "auto" else 100}
    result = ib.solve(
        chunked(sparse=sparse).persist(),
        da.from_array(b, 900) if sparse else b,
        ib.L1(5.0),
        **options,
    )
    np.testing.assert_allclose(result.x, ib.solve(A, b, ib.L1(5.0), **options).x, atol=1e-10)


def test_ill_conditioned_data_is_factored_on_the_workers(client):
    X = np.vander(np.linspace(0, 1, 600), 11)
    np.testing.assert_allclose(
        ib.solve(da.from_array(X, (70, 4)), X.sum(axis=1), method="exact").x, 1, atol=1e-6
    )


def test_blocks_stay_on_the_workers(client):
    def moved():
        return sum(
            client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total).values()
        )

    X = da.random.default_rng(0).standard_normal((400_000, 20), chunks=(50_000, -1)).persist()
    y = X.sum(axis=1).persist()
    distributed.wait([X, y])
    before = moved()
    assert ib.solve(X, y, method="ihs-fixed", gamma=100).status == "converged"
    assert moved() - before < 4e6  # One block has 8 MB.


def test_bad_input(client):
    spoilt = A.tolil()
    spoilt[4321, 5] = np.nan
    for X, y, message in (
        (chunked(X=spoilt), b, "row 4321, column 5"),
        (chunked(), b[1:], "one value for each row"),
    ):
        with pytest.raises(ib.InputError, match=message):
            ib.solve(X, y)


def test_a_worker_killed_mid_solve(client, monkeypatch):
    from ihsbench.matrices.cluster import Distributed

    passes, reduce = [], Distributed.reduce

    def counting(*args):
        passes.append(1)
        if len(passes) == 4:
            kill_a_worker(client)
        return reduce(*args)

    monkeypatch.setattr(Distributed, "reduce", counting)
    result = ib.solve(chunked(500).persist(), b, ib.L1(5.0), method="ihs-fixed", gamma=100)
    assert len(passes) > 4
    np.testing.assert_allclose(result.x, ib.solve(A, b, ib.L1(5.0)).x, atol=1e-10)


def test_a_worker_killed_mid_grid(client, cli):
    Path("c.yaml").write_text(CONFIG + "trials: 30")
    killed = []

    def strike():
        for _ in range(20000):
            if list(Path("spread/.pending").glob("*.json")):
                killed.append(kill_a_worker(client))
                return
            time.sleep(0.003)

    (thread := threading.Thread(target=strike, daemon=True)).start()
    cli("run", "c.yaml", "--scheduler", client.scheduler.address, "--out", "spread")
    thread.join()
    cli("run", "c.yaml", "--out", "local")
    spread, local = (
        pd.read_csv(f"{name}/trace.csv")[["trial", "seed", "iteration", "error"]]
        for name in ("spread", "local")
    )
    pd.testing.assert_frame_equal(spread, local, atol=1e-10)
    assert killed and set(pd.read_csv("spread/trials.csv", dtype=str).machine) == set(
        json.loads(Path("spread/run.json").read_text())["machines"]
    )
    assert (
        "30 of 30"
        in cli("run", "c.yaml", "--scheduler", client.scheduler.address, "--out", "spread").stderr
    )


def test_local_workers(cli):
    Path("lab.py").write_text("def method(A, b, *_): yield A[0]")
    Path("c.yaml").write_text(CONFIG + "trials: 3\nmethods: [ihs, sklearn, 'lab:method']")
    cli("run", "c.yaml", "--workers", 2)
    assert list(pd.read_csv("results/c/trials.csv").status) == [
        status for status in ("converged", "stalled", "converged") for _ in range(3)
    ]
    (machine,) = json.loads(Path("results/c/run.json").read_text())["machines"].values()
    assert machine["threads"] == max(1, ib.kernels.threads.count() // 2)


def test_without_the_extra(cli, monkeypatch):
    Path("c.yaml").write_text(CONFIG)
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "pip install -e '.[cluster]'" in cli("run", "c.yaml", "--workers", 2, code=2).stderr
