"""What is on the clock, for our methods and for rivals."""

import time
from pathlib import Path

import numpy as np
import pandas as pd
from small_runs import config, trace

import ihsbench as ib
from ihsbench.bench.experiments import clock, instance, rivals


def test_the_clock(cli, monkeypatch):
    """On a fake clock, measuring takes 1000 s and each sketch takes 1 s."""
    now, measure, finite = (
        [0.0],
        instance.Instance.errors_of,
        ib.sketches.FAMILIES["countsketch"].apply,
    )
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(
        instance.Instance, "errors_of", lambda *a: now.append(now.pop() + 1000) or measure(*a)
    )
    monkeypatch.setattr(
        ib.sketches.FAMILIES["countsketch"],
        "apply",
        lambda *a: now.append(now.pop() + 1) or finite(*a),
    )
    cli("run", config(trials=1, stop={"seconds": 2.5}))
    assert list(trace().seconds) == [0, 1, 2, 3] and set(trace().status) == {"time_limit"}


def test_rivals(cli, monkeypatch):
    problems = ["least-squares", {"lambda": 5}, {"kind": "ridge", "lambda": 5}, "simplex"]
    plain = {"sketches": None, "gammas": None, "trials": 1, "stop": {"error": 1e-8, "seconds": 20}}
    with monkeypatch.context() as patch:
        patch.setattr(rivals, "find_spec", lambda name: None)
        assert (
            "celer is not installed"
            in cli("run", config(methods=[*rivals.RIVALS][:-1], problem=problems, **plain)).stderr
        )
    assert "lstsq is raced only on least-squares" in cli("run", "c.yaml").stderr
    last = trace().groupby(["problem", "method"]).last()
    expected = {
        "lasso": {"sklearn", "celer", "skglm", "working-set"},
        "least-squares": {"lstsq", "lsmr", "cholesky", "cg", "lsmr-sketched"},
        "ridge": {"sklearn", "lsmr", "cholesky", "cg"},
    }
    assert {problem: set(last.loc[problem].index) for problem in last.index.unique(0)} == expected
    assert (last.error <= 1e-8).all() and (last.seconds > 0).all()


def test_a_rival_that_runs_on_is_stopped(cli, monkeypatch):
    """Coordinate descent would need hours on columns that are all but equal."""
    monkeypatch.setattr("ihsbench.bench.experiments.trace.GRACE", 0.2)
    rng = np.random.default_rng(0)
    A = rng.standard_normal((2000, 1)) + 1e-3 * rng.standard_normal((2000, 150))
    np.save("a.npy", np.column_stack([A, (A[:, 0] - A[:, 1]) * 1e3]))
    keys = {"datasets": "a.npy", "problem": {"lambda": 1e-3}, "methods": "celer", "trials": 1}
    cli("run", config(**keys, sketches=None, gammas=None, stop={"seconds": 0.3}))
    assert set(trace().status) == {"time_limit"} and trace().seconds.max() <= 1.25 * 0.3 + 0.2


def test_cells_take_turns_in_a_seeded_order(cli, ran):
    cli("run", config(sketches=["countsketch", "sjlt", "srht"], trials=6))
    assert [trial.trial for trial in ran] == sorted(3 * list(range(6)))
    assert len({trial.sketch for trial in ran[::3]}) > 1


FAKE_CLOCK = """
import time, numpy as np, scipy.sparse as sp
now = [0.0]
time.perf_counter = lambda: now[0]

class SlowToConvert(sp.csr_array):
    def toarray(self, *given, **keywords):
        now[0] += 1000
        return super().toarray(*given, **keywords)

def sketch(A, m, seed):
    now[0] += 1
    return SlowToConvert(A[:m])

def method(A, b, problem, seed):
    now[0] += 10
    while True:
        now[0] += 1
        yield np.zeros(A.shape[1])
"""


def test_a_plug_in_is_charged_for_its_own_work_alone(cli):
    """In its worker, the clock moves only as the plug-in says."""
    Path("lab.py").write_text(FAKE_CLOCK)
    keys = {"sketches": "lab:sketch", "trials": 1}
    cli("run", config(**keys, methods=["ihs", "lab:method"], stop={"iterations": 2, "seconds": 99}))
    assert trace().groupby("method").seconds.agg(list).to_dict() == {
        "ihs": [0, 1, 2],
        "lab:method": [0, 11, 12],
    }
    cli("run", config(**keys, experiment="sketch-error", stop=None), "--out", "draws")
    assert list(pd.read_csv("draws/sketch_error.csv").seconds) == [1]


def test_only_a_brief_trial_is_repeated_and_only_the_repeat_is_logged(monkeypatch):
    for brief, logged in ((60, "second"), (0, "first")):
        monkeypatch.setattr(clock, "BRIEF", brief)
        assert clock.warm(iter(["first", "second"]).__next__) == logged


def test_a_timing_waits_for_spinning_threads(monkeypatch):
    """On a fake clock, other threads are busy for the first five naps."""
    naps = []
    monkeypatch.setattr(clock, "BRIEF", 0.3)
    monkeypatch.setattr(time, "sleep", naps.append)
    monkeypatch.setattr(time, "process_time", lambda: sum(naps[:5]))
    clock.wait_for_idle_threads()
    assert len(naps) == 6
