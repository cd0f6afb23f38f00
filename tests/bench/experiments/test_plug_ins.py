"""Plug-ins that fail."""

import sys
from pathlib import Path

import pandas as pd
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


@pytest.mark.skipif(sys.platform != "linux", reason="plug-ins are isolated on Linux only")
def test_a_bad_plug_in_fails_its_own_trial(cli):
    Path("badlab.py").write_text(BAD_PLUG_INS)
    methods = ["ihs", *(f"badlab:{name}" for name in CAUSES)]
    sketches = ["countsketch", "badlab:nan_sketch", "badlab:crashes"]
    cli("run", config(methods=methods, sketches=sketches, trials=1, stop={"seconds": 0.2}), code=1)
    notes = pd.read_csv("results/c/trials.csv").query("status == 'failed'").note
    assert len(notes) == len(CAUSES) + 2 and set(trace().sketch) == {"countsketch"}
    for name, cause in (CAUSES | {"nan_sketch": "NaN"}).items():
        assert any(f"badlab:{name}:" in note and cause in note for note in notes)
