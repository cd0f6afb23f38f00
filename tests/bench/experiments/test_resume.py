"""Adding to a folder of results."""

import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from filelock import FileLock
from small_runs import SMALL, TIMES, config, trace

import ihsbench as ib
from ihsbench.bench.experiments import provenance
from ihsbench.bench.experiments.record import read_record


def test_only_new_trials_run(cli, ran):
    cli("run", config())
    before = trace()
    cli("run", "c.yaml")
    assert len(ran) == 2
    cli("run", config(gammas=[10, 20], trials=3, datasets=["digits", SMALL]))
    assert len(ran) == len(set(ran)) == 12 and len(trace().merge(before)) == len(before)
    cli("run", "c.yaml", "--out", "fresh")
    pd.testing.assert_frame_equal(trace().drop(columns=TIMES), trace("fresh").drop(columns=TIMES))


def write_data(name, modulus=13):
    lines = [f"{k % 7},{k * k % 11},{k % modulus}" for k in range(200)]
    Path(name).write_text("\n".join(["a,b,y", *lines]))
    return name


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
    Path("results/c").mkdir(parents=True)
    with FileLock("results/c/.lock"):
        assert "another run" in cli("run", config(), code=1).stderr
    cli("run", "c.yaml")


def test_published_results_are_never_added_to_or_mixed_in(cli, undrawn):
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
    cli("run", config(trials=12), "--out", "unbroken")
    if accident == "full disk":
        # No file may pass 20 kB, so the trials fit and their merged CSV does not.
        process = start(
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
        )
    else:
        process = start(preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler))
        while len(list(Path("results/c/.pending").glob("*.json"))) < 3 and process.poll() is None:
            time.sleep(0.002)
        os.kill(process.pid, getattr(signal, accident))
    message = process.communicate(timeout=120)[1]
    assert process.returncode == (-9 if accident == "SIGKILL" else 1) and "Traceback" not in message
    assert {"SIGINT": "resumes", "SIGKILL": "", "full disk": "Make room"}[accident] in message
    safe = set(ib.read_results("results/c").trial)
    ran.clear()
    cli("run", "c.yaml")
    assert len(safe) >= 3 and sorted([*safe, *(each.trial for each in ran)]) == [*range(12)]
    pd.testing.assert_frame_equal(
        trace().drop(columns=TIMES), trace("unbroken").drop(columns=TIMES)
    )


LAB = """
import numpy as np
from helper import STRETCH
def uniform(A, m, seed):
    return A[np.random.default_rng(seed).integers(len(A), size=m)] * STRETCH * (len(A) / m) ** 0.5
"""


def test_only_the_trials_of_an_edited_plug_in_are_run_again(cli, ran):
    Path("lab.py").write_text(LAB)
    Path("helper.py").write_text("STRETCH = 1")
    cli("run", config(sketches=["countsketch", "lab:uniform"]))
    before = trace()
    assert "4 of 4" in cli("run", "c.yaml").stderr and len(ran) == 4
    Path("helper.py").write_text("STRETCH = 2")
    assert "changed for lab:uniform" in " ".join(cli("run", "c.yaml").stderr.split())
    assert [trial.sketch for trial in ran[4:]] == ["lab:uniform"] * 2
    pd.testing.assert_frame_equal(trace("results/c/previous-1"), before)
    old, new = (rows.groupby("sketch").size() for rows in (before, trace()))
    assert new["countsketch"] == old["countsketch"] and new["lab:uniform"] > 2 * old["lab:uniform"]


def test_a_method_with_a_new_budget_is_run_again(cli, ran):
    for iterations in (2, 3):
        cli("run", config(methods=["exact", {"name": "ihs", "stop": {"iterations": iterations}}]))
    assert [trial.method for trial in ran[4:]] == ["ihs"] * 2
    assert set(trace().query("method == 'ihs'").groupby("trial").iteration.max()) == {3}


@pytest.mark.parametrize("name", ["results-squared", "results-logistic"])
def test_a_folder_of_an_earlier_release_resumes_plots_and_reports(
    cli, ran, name, monkeypatch, undrawn
):
    shutil.copytree(Path(__file__).parents[2] / "stored" / name, "old")
    (machine,) = read_record(Path("old")).machines.values()
    monkeypatch.setattr(provenance, "machine", lambda: machine)
    before = trace("old")
    Path("c.yaml").write_text(Path("old/config.yaml").read_text().replace("trials: 1", "trials: 2"))
    cli("run", "c.yaml", "--out", "old")
    assert {trial.trial for trial in ran} == {1} and len(trace("old").merge(before)) == len(before)
    assert "figure1.png" in cli("plot", "old").stdout
    assert "CountSketch" in Path(cli("report", "old").stdout.strip()).read_text(encoding="utf-8")
