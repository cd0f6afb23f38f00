"""Adding to a folder of results."""

import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from small_runs import SMALL, TIMES, config, trace

from ihsbench.bench.experiments import folders, loader, provenance, store
from ihsbench.bench.experiments.record import read_record
from ihsbench.bench.studies.convergence import STUDY
from ihsbench.datasets import sources


def test_only_new_trials_run(cli, ran):
    cli("run", config())
    before = trace()
    cli("run", "c.yaml")
    assert len(ran) == 2
    cli("run", config(gammas=[10, 20], trials=3, datasets=["digits", SMALL]))
    assert len(ran) == len(set(ran)) == 12 and len(trace().merge(before)) == len(before)
    cli("run", "c.yaml", "--out", "fresh")
    pd.testing.assert_frame_equal(trace().drop(columns=TIMES), trace("fresh").drop(columns=TIMES))


@pytest.fixture
def loads(monkeypatch):
    """The names of the files that are read as datasets."""
    names, original = [], sources.contents

    def contents(path, *rest):
        names.append(path.name)
        return original(path, *rest)

    monkeypatch.setattr(sources, "contents", contents)
    return names


def write_data(name, modulus=13):
    lines = [f"{k % 7},{k * k % 11},{k % modulus}" for k in range(200)]
    Path(name).write_text("\n".join(["a,b,y", *lines]))
    return name


def test_a_resumed_run_opens_its_store_and_loads_each_dataset_once(cli, loads, monkeypatch):
    names = [write_data(name) for name in ("a.csv", "b.csv", "c.csv")]
    cli("run", config(datasets=names[:2]))
    loads.clear()
    opened, original = [], store.Store.__init__
    monkeypatch.setattr(store.Store, "__init__", lambda *a: opened.append(a) or original(*a))
    cli("run", config(datasets=names, trials=3))
    assert len(opened) == 1 and loads == names
    assert trace().groupby(["dataset", "trial"]).ngroups == 9


def test_data_that_would_crowd_the_memory_is_not_kept_waiting(cli, loads, monkeypatch):
    cli("run", config(datasets=write_data("a.csv")))
    loads.clear()
    monkeypatch.setattr(loader, "KEPT_SHARE", 0)
    cli("run", config(datasets="a.csv", trials=3))
    assert loads == ["a.csv", "a.csv"] and trace().trial.nunique() == 3


def test_changed_data_is_refused_before_anything_is_added(cli, ran):
    names = [write_data("a.csv"), write_data("b.csv")]
    cli("run", config(datasets=names))
    before = {path: path.read_bytes() for path in Path("results/c").glob("[!.]*")}
    write_data("b.csv", modulus=5)
    ran.clear()
    assert "b.csv has changed" in cli("run", config(datasets=names, trials=3), code=2).stderr
    assert not ran and before == {path: path.read_bytes() for path in before}


@pytest.mark.parametrize(
    "change",
    [
        {"problem": {"lambda": 6}},
        {"scale": "none"},
        {"subsample": "none"},
        {"seed": 1},
        {"stop": {}},
        {},
    ],
)
def test_an_incomparable_change_is_refused_and_force_keeps_the_old(cli, monkeypatch, change):
    cli("run", config())
    before = Path("results/c/trace.csv").read_bytes()
    if not change:
        monkeypatch.setenv("IHSBENCH_THREADS", "7")
    message = cli("run", config(**change), code=2).stderr
    assert next(iter(change), "machine") in message and "--force" in message
    assert Path("results/c/trace.csv").read_bytes() == before
    cli("run", "c.yaml", "--force")
    assert (
        Path("results/c/previous-1/trace.csv").read_bytes()
        == before
        != Path("results/c/trace.csv").read_bytes()
    )


def test_each_trial_is_recorded_with_its_blas_kernel(cli, monkeypatch):
    for trials, kernel in enumerate(["Zen", "Haswell"], 1):
        monkeypatch.setattr(provenance, "_blas", lambda kernel=kernel: (f"openblas 1 {kernel}",))
        cli("run", config(trials=trials))
    machines = read_record(Path("results/c")).machines
    used = pd.read_csv("results/c/trials.csv", dtype=str).machine
    assert [machines[name].blas for name in used] == [("openblas 1 Zen",), ("openblas 1 Haswell",)]


def test_two_runs_cannot_share_a_folder(cli):
    with folders.locked(Path("results/c")):
        assert "another run" in cli("run", config(), code=1).stderr
    cli("run", "c.yaml")


def test_published_results_are_never_added_to_or_mixed_in(cli):
    cli("run", config(), "--out", "results/published/c")
    Path("results/published/PUBLISHED").touch()
    assert (
        "published"
        in cli("run", "c.yaml", "--out", "results/published/c", "--force", code=2).stderr
    )
    assert "not measured on this machine" in cli("report", "results").stderr
    cli("run", "c.yaml")
    cli("report", "results")
    assert "published/c" not in Path("results/report.html").read_text()


def start(**options):
    command = [sys.executable, "-m", "ihsbench", "run", "c.yaml"]
    return subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, **options
    )


@pytest.mark.parametrize("accident", ["SIGINT", "SIGKILL", "full disk"])
def test_a_broken_run_resumes(cli, ran, accident):
    cli("run", config(trials=80), "--out", "unbroken")
    if accident == "full disk":
        # No file may pass 40 kB, so the trials fit and their merged CSV does not.
        process = start(
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000))
        )
    else:
        process = start(preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler))
        while len(list(Path("results/c/.pending").glob("*.json"))) < 3 and process.poll() is None:
            time.sleep(0.002)
        os.kill(process.pid, getattr(signal, accident))
    message = process.communicate(timeout=120)[1]
    assert process.returncode == (-9 if accident == "SIGKILL" else 1) and "Traceback" not in message
    assert {"SIGINT": "resumes", "SIGKILL": "", "full disk": "Make room"}[accident] in message
    safe = set(store.Store(Path("results/c"), STUDY).rows)
    ran.clear()
    cli("run", "c.yaml")
    assert len(safe) >= 3 and not safe & set(ran) and len(safe) + len(ran) == 80
    pd.testing.assert_frame_equal(
        trace().drop(columns=TIMES), trace("unbroken").drop(columns=TIMES)
    )
