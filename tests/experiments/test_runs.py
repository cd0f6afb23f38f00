import getpass
import json
import os
import resource
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import ihsbench as ib
from ihsbench.datasets import sources
from ihsbench.datasets.prepare import unit_variance
from ihsbench.datasets.sources import find
from ihsbench.experiments import folders, instance, loader, ours, rivals, store, workforce
from ihsbench.studies.convergence import STUDY

SMALL = "gaussian:n=1500,d=8"
COLUMNS = "dataset,problem,method,sketch,gamma,n,d,m,trial,seed,iteration,seconds,"
COLUMNS += "t_sketch,t_gradient,t_hessian,t_solve,error,sq_error,objective,status"
TIMES = ["seconds", *ours.PARTS]


def config(**changes):
    content = {
        "datasets": SMALL,
        "sketches": "countsketch",
        "gammas": 10,
        "trials": 2,
        "stop": {"seconds": 60},
    } | changes
    Path("c.yaml").write_text(
        yaml.safe_dump({key: value for key, value in content.items() if value is not None})
    )
    return "c.yaml"


def trace(folder="results/c"):
    return pd.read_csv(Path(folder, "trace.csv"))


@pytest.fixture
def ran(monkeypatch):
    """The trials that this process runs."""
    trials, original = [], workforce.run_trial
    monkeypatch.setattr(
        workforce, "run_trial", lambda *args: trials.append(args[-1]) or original(*args)
    )
    return trials


def test_a_run_writes_what_the_docs_promise(cli, tmp_path):
    out = cli("run", config(methods=["ihs", "exact"], sketches=["srht", "sjlt:2"]))
    assert max(map(len, out.stdout.splitlines())) <= 80
    rows, text = trace(), Path("results/c/run.json").read_text()
    assert (
        ",".join(rows.columns) == COLUMNS
        and "ihs SJLT s=2(10)" in out.stdout
        and "2/2" in out.stdout
    )
    assert (
        set(rows.dataset) == {f"{SMALL} (synthetic)"}
        and set(rows.n) == {1024}
        and set(rows.status) == {"converged"}
    )
    for _, one in rows.groupby(["method", "sketch", "trial"]):
        assert (
            list(one.iteration) == list(range(len(one)))
            and one.error.iloc[0] == 1
            and one.error.iloc[-1] <= 1e-13
        )
        assert (
            one.seconds.diff().dropna() >= 0.999 * one[list(ours.PARTS)].sum(axis=1).iloc[1:]
        ).all()
    starts = rows[rows.iteration == 0].groupby("trial").objective
    # The rows are the same within a trial only.
    assert (starts.nunique() == 1).all() and starts.first().nunique() == 2
    assert json.loads(text)["format"] == 1 and all(
        word in text for word in ("fingerprint", "cpu", "blas", "commit")
    )
    assert str(tmp_path) not in text and getpass.getuser() not in text


def test_errors_and_objectives_are_the_true_ones(cli):
    cli("run", config(subsample="none", problem="least-squares", trials=1))
    data, rows = unit_variance(find(SMALL).load()), trace()
    fit = data.A @ np.linalg.lstsq(data.A, data.b)[0]
    with pytest.warns(ib.ConvergenceWarning):
        x = ib.solve(data.A, data.b, method="ihs", gamma=10, seed=int(rows.seed[0]), max_iter=3).x
    miss = np.linalg.norm(data.A @ x - fit)
    expected = [miss / np.linalg.norm(fit), miss**2 / 1500, np.sum((data.A @ x - data.b) ** 2) / 2]
    np.testing.assert_allclose(
        rows.loc[3, ["error", "sq_error", "objective"]].astype(float), expected, rtol=1e-8
    )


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


def test_a_wrong_optimum_is_not_trusted(cli, monkeypatch):
    original = ours.iterates
    monkeypatch.setattr(
        ours, "iterates", lambda *a: [replace(last, x=last.x * 1.001) for last in original(*a)]
    )
    assert "x* cannot be trusted" in cli("run", config(), code=1).stderr


PROBLEMS = [
    "least-squares",
    "nnls",
    "simplex",
    {"kind": "lasso", "lambda_fraction": 0.1},
    {"kind": "ridge", "lambda": 9},
]
PROBLEMS += [
    {"kind": "elastic-net", "l1": 5, "l2": 5},
    {"kind": "box", "lower": -0.1, "upper": float("inf")},
]
PROBLEMS += [{"kind": "polytope", "C": [[1] * 8], "h": [-1]}]


@pytest.mark.parametrize("subproblem", ["active-set", "quadprog"])
def test_every_problem_runs_from_a_config(cli, subproblem):
    balls = [
        {"kind": kind, "radius": 0.3} for kind in ("l1-ball", "l2-ball") if subproblem != "quadprog"
    ]
    cli(
        "run",
        config(
            problem=PROBLEMS + balls,
            subproblem=subproblem,
            methods="ihs-safe",
            stop={"error": 1e-10},
        ),
    )
    assert set(trace().status) == {"converged"} and trace().problem.nunique() == len(
        PROBLEMS + balls
    )


def test_an_svm_runs_from_a_config(cli):
    cli(
        "run",
        config(datasets="gaussian:n=16,d=500,classes=2", problem="svm", stop={"error": 1e-10}),
    )
    assert set(zip(trace().n, trace().d, trace().status, strict=True)) == {(516, 16, "converged")}


def test_rivals(cli, monkeypatch):
    problems = ["least-squares", {"lambda": 5}, {"kind": "ridge", "lambda": 5}, "simplex"]
    plain = {"sketches": None, "gammas": None, "trials": 1, "stop": {"error": 1e-8, "seconds": 20}}
    with monkeypatch.context() as patch:
        patch.setattr(rivals, "find_spec", lambda name: None)
        assert (
            "celer is not installed"
            in cli("run", config(methods=list(rivals.RIVALS), problem=problems, **plain)).stderr
        )
    assert "lstsq solves plain least squares only" in cli("run", "c.yaml").stderr
    last = trace().groupby(["problem", "method"]).last()
    expected = {
        "lasso": {"sklearn", "celer", "skglm"},
        "least-squares": {"lstsq", "lsmr"},
        "ridge": {"sklearn", "lsmr"},
    }
    assert {problem: set(last.loc[problem].index) for problem in last.index.unique(0)} == expected
    assert (last.error <= 1e-8).all() and (last.seconds > 0).all()


def test_a_rival_that_runs_on_is_stopped(cli, monkeypatch):
    def forms(data, problem):
        yield "slow", lambda tol: time.sleep(60 * (tol < 1e-3 < len(data.b) - 30)) or np.zeros(8)

    monkeypatch.setitem(rivals.RIVALS, "sklearn", forms)
    cli("run", config(methods="sklearn", sketches=None, gammas=None, stop={"seconds": 0.1}))
    assert set(trace().status) == {"time_limit"} and trace().seconds.max() < 1


def test_cells_take_turns_in_a_seeded_order(cli, ran):
    cli("run", config(sketches=["countsketch", "sjlt", "srht"], trials=6))
    assert [trial.trial for trial in ran] == sorted(3 * list(range(6)))
    assert len({trial.sketch for trial in ran[::3]}) > 1


def test_files_are_relative_to_the_config(cli):
    Path("project").mkdir()
    Path("project/=d.csv").write_text(
        "y;a;b\n" + "".join(f"{k % 7},5;{k % 5};{k * k % 11}\n" for k in range(200))
    )
    Path("project/c.yaml").write_text(
        "datasets: {path: =d.csv, target: Y}\ntrials: 1\nsketches: sjlt\n"
    )
    assert "the target is column 'y'" in cli("run", "project/c.yaml").stderr
    assert set(trace().dataset) == {"'=d.csv"} and set(trace().d) == {2}
    Path("project/=d.csv").write_text("y,a,b\n1,2,3\n4,5,7\n")
    assert "data of =d.csv has changed" in cli("run", "project/c.yaml", code=2).stderr


def test_a_missing_dataset_does_not_stop_the_others(cli):
    message = cli("run", config(datasets=["year", SMALL]), code=1).stderr
    assert (
        "https://archive.ics.uci.edu" in message
        and str(Path("cache/yearpredictionmsd.zip")) in message
    )
    assert len(trace()) and json.loads(Path("results/c/run.json").read_text())["unavailable"] == [
        "year"
    ]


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
    names, original = [], sources.read_file

    def read_file(path, *rest):
        names.append(path.name)
        return original(path, *rest)

    monkeypatch.setattr(sources, "read_file", read_file)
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


def test_a_failing_trial_is_recorded_and_the_grid_goes_on(cli):
    Path("broken.py").write_text("def sketch(A, m, seed):\n    open('/no/such/place/secret.txt')\n")
    assert (
        "FileNotFoundError" in cli("run", config(sketches=["broken:sketch", "srht"]), code=1).stderr
    )
    ledger = pd.read_csv("results/c/trials.csv")
    assert (
        list(ledger.status) == ["failed"] * 2 + ["converged"] * 2
        and "/no/such" not in ledger.note[0]
    )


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


@pytest.mark.parametrize(
    ("file", "content"),
    [("run.json", "{"), ("run.json", '{"format": 99}'), ("trace.csv", "a\n1\n")],
)
def test_damaged_or_newer_results_are_not_overwritten(cli, file, content):
    cli("run", config())
    Path("results/c", file).write_text(content)
    assert (
        file in cli("run", "c.yaml", code=2).stderr
        and Path("results/c", file).read_text() == content
    )


def test_without_the_ledger_a_folder_is_judged_by_its_rows(cli, ran):
    cli("run", config())
    Path("results/c/trials.csv").unlink()
    changed = config(problem={"kind": "lasso", "lambda": 50})
    assert "'problem' was" in cli("run", changed, code=2).stderr
    cli("run", config())
    assert len(ran) == 2 == len(pd.read_csv("results/c/trials.csv"))


@pytest.mark.parametrize("has_lengths", [True, False])
@pytest.mark.parametrize("cut", ["a line", "in a line", "in a word"])
def test_a_trace_that_is_cut_short_is_unfinished_and_is_run_again(cli, ran, cut, has_lengths):
    cli("run", config(stop={"iterations": 4}))
    path = Path("results/c/trace.csv")
    text = path.read_text()
    ends = {"a line": text.rindex("\n", 0, -1) + 1, "in a line": -40, "in a word": -3}
    path.write_text(text[: ends[cut]])
    if not has_lengths:
        Path("results/c", store.LENGTHS).unlink()
    assert "1 of 2 trials" in cli("report", "results").stderr
    assert "unfinished" in Path("results/report.html").read_text(encoding="utf-8")
    cli("run", "c.yaml")
    assert len(ran) == 3 and len(trace()) == 10


def test_results_that_a_spreadsheet_saved_with_a_new_column(cli, ran):
    cli("run", config(gammas=7.5))
    before = trace()
    for name in ("trace.csv", "trials.csv"):
        table = pd.read_csv(f"results/c/{name}")[::-1].assign(remark="geprüft")
        table.to_csv(f"results/c/{name}", sep=";", decimal=",", index=False, encoding="cp1252")
    assert "unfinished" not in cli("report", "results/c").stderr
    cli("run", config(gammas=7.5, trials=3))
    assert len(ran) == 3
    pd.testing.assert_frame_equal(trace()[: len(before)], before.assign(remark="geprüft"))
    cli("run", "c.yaml", "--force")
    assert not Path("results/c/report.html").exists()


def test_a_report_skips_the_folders_that_it_cannot_read(cli):
    cli("run", config())
    record = json.loads(Path("results/c/run.json").read_text())
    record["config"]["experiment"] = "future"
    for name, content in (("foreign", "[1, 2]"), ("cut", '{"form'), ("new", json.dumps(record))):
        Path("results", name).mkdir()
        Path("results", name, "run.json").write_text(content)
    assert cli("report", "results").stderr.count("Skipped a folder") == 3
    assert "'future'" in cli("report", "results/new", code=2).stderr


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
