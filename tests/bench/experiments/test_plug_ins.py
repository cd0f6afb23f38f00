"""Plug-ins that fail."""

import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest
from small_runs import config, trace


def test_a_failing_trial_is_recorded_and_the_grid_goes_on(cli):
    Path("broken.py").write_text("def sketch(A, m, seed):\n    open('/no/such/place/secret.txt')\n")
    said = cli("run", config(sketches=["broken:sketch", "srht"]), code=1).stderr.splitlines()[-1]
    assert "FileNotFoundError" in said and said.count("broken:sketch") == 1
    ledger = pd.read_csv("results/c/trials.csv")
    assert (
        list(ledger.status) == ["failed"] * 2 + ["converged"] * 2
        and "/no/such" not in ledger.note[0]
    )


BAD_PLUG_INS = """
import ctypes, faulthandler, os, sys, numpy as np
def exits(*_): sys.exit(0)
def vanishes(*_): os._exit(0)
def crashes(*_): faulthandler.disable(); ctypes.string_at(0)
def hangs(*_): sum(range(10**15))
def nothing(*_): yield from ()
def nan(A, *_): yield np.full(A.shape[1], np.nan)
def short(*_): yield np.zeros(2)
def nan_sketch(A, m, seed): return np.full((m, A.shape[1]), np.nan)
"""
CAUSES = {"exits": "sys.exit(0)", "vanishes": "exit code 0", "crashes": "SIGSEGV", "nan": "NaN"}
CAUSES |= {"hangs": "was stopped", "nothing": "yielded nothing", "short": "shape (2,)"}


def test_a_bad_plug_in_fails_its_own_trial(cli):
    Path("badlab.py").write_text(BAD_PLUG_INS)
    methods = ["ihs", *(f"badlab:{name}" for name in CAUSES)]
    sketches = ["countsketch", "badlab:nan_sketch", "badlab:crashes"]
    cli("run", config(methods=methods, sketches=sketches, trials=1, patience=2), code=1)
    notes = pd.read_csv("results/c/trials.csv").query("status == 'failed'").note
    assert len(notes) == len(CAUSES) + 2 and set(trace().sketch) == {"countsketch"}
    for name, cause in (CAUSES | {"nan_sketch": "NaN"}).items():
        assert any(f"badlab:{name}:" in note and cause in note for note in notes)


PARALLEL = """
import time, numba, numpy as np
@numba.njit("f8(i8)", parallel=True)
def total(n):
    out = 0.0
    for i in numba.prange(n):
        out += 1
    return out
total(1000)
def uniform(A, m, seed):
    return A[np.random.default_rng(seed).integers(len(A), size=m)] * np.sqrt(total(len(A)) / m)
"""


def test_a_plug_in_that_runs_parallel_code_when_it_is_imported(cli, monkeypatch):
    monkeypatch.delenv("NUMBA_DISABLE_JIT")
    Path("parallel_lab.py").write_text(PARALLEL)
    cli("run", config(sketches=["parallel_lab:uniform"], trials=1))
    assert set(trace().sketch) == {"parallel_lab:uniform"}


def test_a_slow_plug_in_can_be_given_longer(cli):
    Path("slowlab.py").write_text("import time\ndef slow(A, *_): time.sleep(0.5); yield A[0]\n")
    keys = {"methods": ["ihs", "slowlab:slow"], "trials": 1}
    assert "'patience'" in cli("run", config(**keys, patience=0.2), code=1).stderr
    cli("run", config(**keys, patience=20))
    assert "slowlab:slow" in set(trace().method)


@pytest.mark.parametrize(
    ("code", "entry", "cause"),
    [
        ("import os; os._exit(3)", {"name": "lab:f"}, "exit code 3"),
        ("", {"name": "nowhere.lab:f"}, "Install its package"),
        ("def f(A, m, seed, s=1): pass", {"name": "lab:f", "t": 2}, "(A, m, seed, s=1)"),
    ],
)
def test_a_plug_in_that_cannot_be_called_is_named_before_any_trial(cli, code, entry, cause):
    Path("lab.py").write_text(code)
    said = " ".join(cli("run", config(sketches=[entry]), code=2).stderr.split())
    assert f"cannot import {entry['name']!r}" in said and cause in said


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


ENDLESS = """
import os, pathlib, subprocess, sys
def spin(*_):
    child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(100)"])
    pathlib.Path("part").write_text(f"{os.getpid()} {child.pid}")
    pathlib.Path("part").rename("pids")
    sum(range(10**15))
"""


def test_a_trial_and_its_children_end_with_a_run_that_is_killed():
    Path("lab.py").write_text(ENDLESS)
    run = subprocess.Popen([sys.executable, "-m", "ihsbench", "run", config(sketches="lab:spin")])
    while not Path("pids").exists() and run.poll() is None:
        time.sleep(0.05)
    run.kill()
    run.wait()
    pids, deadline = [*map(int, Path("pids").read_text().split())], time.monotonic() + 20
    while not all(map(has_ended, pids)) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert all(map(has_ended, pids))
