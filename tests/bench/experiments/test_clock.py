"""What is on the clock, for our methods and for rivals."""

import os
import sys
import time

import numpy as np
import pytest
from small_runs import config, trace

import ihsbench as ib
from ihsbench.bench.experiments import clock, instance, ours, rivals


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
            in cli("run", config(methods=list(rivals.RIVALS), problem=problems, **plain)).stderr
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
    def forms(data, problem):
        yield "slow", lambda tol: time.sleep(60 * (tol < 1e-3 < len(data.b) - 30)) or np.zeros(8)

    monkeypatch.setitem(rivals.RIVALS, "sklearn", rivals.Rival(rivals.Entry(forms, ("lasso",))))
    cli("run", config(methods="sklearn", sketches=None, gammas=None, stop={"seconds": 0.1}))
    assert set(trace().status) == {"time_limit"} and trace().seconds.max() < 1


def test_cells_take_turns_in_a_seeded_order(cli, ran):
    cli("run", config(sketches=["countsketch", "sjlt", "srht"], trials=6))
    assert [trial.trial for trial in ran] == sorted(3 * list(range(6)))
    assert len({trial.sketch for trial in ran[::3]}) > 1


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_neither_side_of_a_fork_pays_for_it(cli, monkeypatch):
    """On a fake clock a solve takes 1 s, or 100 s if it is the first since a fork."""
    now, is_cold, fork, iterates = [0.0], [False], os.fork, ours.iterates

    def work():
        now[0] += 100 if is_cold[0] else 1
        is_cold[0] = False

    def forking():
        is_cold[0] = True
        return fork()

    def our_method(*given, **options):
        work()
        yield from iterates(*given, **options)

    def forms(data, problem):
        yield "only", lambda tol: work() or np.linalg.lstsq(data.A, data.b)[0]

    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(clock, "BRIEF", 30)
    monkeypatch.setattr(os, "fork", forking)
    monkeypatch.setattr(ours, "iterates", our_method)
    monkeypatch.setitem(
        rivals.RIVALS, "lstsq", rivals.Rival(rivals.Entry(forms, ("least-squares",)))
    )
    plain = {"sketches": None, "gammas": None, "subsample": "none", "stop": {"error": 1e-10}}
    cli("run", config(methods=["exact", "lstsq"], problem="least-squares", trials=6, **plain))
    assert list(trace().query("iteration == 1").seconds) == [1] * 12


def test_a_timing_waits_for_spinning_threads(monkeypatch):
    """On a fake clock, other threads are busy for the first five naps."""
    naps = []
    monkeypatch.setattr(time, "sleep", naps.append)
    monkeypatch.setattr(time, "process_time", lambda: sum(naps[:5]))
    assert clock.settled(lambda: len(naps)) == 6
