"""Other people's machines: wheels, containers, code pages and threads."""

import os
import shutil
import subprocess
import sys
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import ihsbench as ib
from ihsbench.kernels import memory, threads, ulimit

PACKAGE = Path(ib.__file__).parent


def python(code, *words, **environment):
    command = [sys.executable, "-c", code, *words]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True)
    assert done.returncode == 0 and b"Traceback" not in done.stderr, done.stderr.decode()
    return done.stdout.decode("cp1252"), done.stderr.decode("cp1252")


def test_with_no_home_no_folder_is_called_tilde(monkeypatch):
    for name in ("HOME", "XDG_CACHE_HOME", "IHSBENCH_DATA"):
        monkeypatch.delenv(name, raising=False)
    no_account = "import pwd; pwd.getpwuid = lambda uid: {}[uid]"
    load = "import ihsbench as ib\ntry: ib.load('w4a')\nexcept ib.DatasetUnavailable as e: print(e)"
    no_fetch = "from ihsbench.datasets import download; download._transfer = None"
    installed = "from ihsbench.datasets import cache; cache.checkout = lambda: None"
    out, _ = python("\n".join([no_account, installed, no_fetch, load]))
    assert out.startswith("there is no home") and not Path("~").exists()


def test_output_in_a_code_page():
    main, page = "from ihsbench.cli import main; main()", {"PYTHONIOENCODING": "cp1252"}
    assert "choice of lambda" in python(main, "solve", "--help", **page)[0]
    Path("d.csv").write_text("цена,y\n1,2\n2,4\n", encoding="utf-8")
    assert "????" in python(main, "solve", "d.csv", "--out", "fit.csv", **page)[0]
    assert "цена" in Path("fit.csv").read_text(encoding="utf-8")


CONTAINERS = {
    "0::/a/b": {"a/b/memory.max": "max\n", "memory.max": "900000000\n"},
    "2:cpu,cpuacct:/gone\n1:memory:/gone": {"memory/memory.limit_in_bytes": "900000000\n"},
}


@pytest.fixture
def no_thread_settings(monkeypatch):
    for name in ("IHSBENCH_THREADS", "OMP_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)


def test_no_more_threads_than_joblib_counts_cores(no_thread_settings):
    count = "from ihsbench.kernels import threads; print(threads.count())"
    assert python(count, LOKY_MAX_CPU_COUNT="1")[0] == "1\n"


@pytest.mark.parametrize("memberships", CONTAINERS)
def test_a_containers_memory(memberships, monkeypatch):
    for name, content in (CONTAINERS[memberships] | {"memberships": memberships}).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(content)
    monkeypatch.setattr(memory, "MEMBERSHIPS", Path("memberships"))
    monkeypatch.setattr(memory, "GROUPS", Path())
    monkeypatch.setattr(memory, "_container_limit", memory._container_limit.__wrapped__)
    with pytest.raises(ib.InputError, match=r"may use 0\.9 GB"):
        memory.require_square(5000)


@pytest.mark.skipif(sys.platform != "linux", reason="ulimit is read on Linux only")
def test_ulimit():
    code = "import resource; resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))\n"
    code += "from ihsbench.kernels import memory; print(memory.available())"
    assert 2**29 < int(python(code)[0]) < 2**31


@pytest.mark.skipif(sys.platform != "linux", reason="ulimit is read on Linux only")
@pytest.mark.parametrize("loaded", ["ihsbench.cli", "ihsbench.tabular.fit, sklearn.datasets"])
def test_too_little_address_space_is_refused_before_a_library_can_hang(loaded):
    code = f"import psutil, resource, {loaded}\nfrom ihsbench.cli import main\n"
    code += "limit = psutil.Process().memory_info().vms + 150_000_000\n"
    code += "resource.setrlimit(resource.RLIMIT_AS, (limit, limit)); main(['solve', 'digits'])"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=60)
    assert done.returncode == 2 and "Raise 'ulimit -v'" in done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="ulimit is read on Linux only")
@pytest.mark.parametrize("first", ["pass", "import pandas"])
def test_arrow_reserves_no_address_space_under_a_limit(first, monkeypatch):
    monkeypatch.delenv("ARROW_DEFAULT_MEMORY_POOL", raising=False)
    Path("d.csv").write_text("a,t,y\n1,p,5\n3,q,5\n0,p,8\n")
    code = f"import resource; resource.setrlimit(resource.RLIMIT_AS, (2**36, 2**36)); {first}\n"
    code += "import psutil, ihsbench as ib; load, own = ib.load, psutil.Process()\n"
    code += "before = own.memory_info().vms; load('d.csv', text='encode')\n"
    assert int(python(code + "print(own.memory_info().vms - before)")[0]) < 3e8


def test_a_wheel_carries_every_file_and_runs_outside_the_checkout_with_no_compiler():
    root, litter = PACKAGE.parent, shutil.ignore_patterns("__pycache__")
    for name in ("ihsbench", "configs", "cpp"):
        shutil.copytree(root / name, f"clone/{name}", ignore=litter)
    for name in ("pyproject.toml", "CMakeLists.txt", "README.md", "LICENSE"):
        shutil.copy(root / name, "clone")
    wanted = {path.relative_to("clone") for path in Path("clone/ihsbench").rglob("*.*")}
    wanted |= {"ihsbench" / x.relative_to("clone") for x in Path("clone/configs").rglob("*.*")}
    quickly = ["-Ccmake.define.IHSBENCH_PORTABLE_ONLY=ON", "-Ccmake.build-type=None"]
    quickly += [
        "-Ccmake.define.CMAKE_UNITY_BUILD=ON",
        "-Ccmake.define.CMAKE_UNITY_BUILD_BATCH_SIZE=0",
    ]
    python(
        "from build.__main__ import main; main(__import__('sys').argv[1:])",
        "-wn",
        *quickly,
        "clone",
        CXXFLAGS="-O0 -DNDEBUG",
    )
    shutil.unpack_archive(next(Path("clone/dist").iterdir()), "site", "zip")
    found = {path.relative_to("site") for path in Path("site/ihsbench").rglob("*.*")}
    assert wanted < found and [path.name[:10] for path in found - wanted] == ["_portable."]

    code = (
        "import sys; sys.meta_path[:] = [x for x in sys.meta_path if 'ihsbench' not in repr(x)]\n"
    )
    code += "import ihsbench.cli as c; print(c.__file__); c.main()"
    run = partial(python, code, PYTHONPATH="site", PATH="", IHSBENCH_KERNELS="")
    shown = run("configs", "lasso")[0]
    assert "site" in shown.splitlines()[0] and "lambda: 5.0" in shown
    assert "converged" in run("solve", "digits", "--problem", "lasso", "--lambda", "5")[0]


def test_threads_fit_the_address_space(monkeypatch):
    monkeypatch.setattr(ulimit, "address_space", lambda: 2e9)
    with threads.limit(64):
        assert len(threads.split(range, 1000, work=1e12)) == 8


def test_a_limit_that_is_set_before_scipy_is_loaded(no_thread_settings):
    code = "import numpy, threadpoolctl; threadpoolctl.threadpool_limits(1)\n"
    assert python(code + "from ihsbench.kernels import threads; print(threads.count())")[0] == "1\n"


def test_a_blas_that_was_built_with_no_threads_is_no_limit(no_thread_settings):
    count = "from ihsbench.kernels import threads; print(threads.count())"
    assert python(f"import scs; {count}")[0] == python(count)[0]  # It brings such an OpenBLAS.


def test_threadpoolctl_binds_us_and_our_own_limit_does_not(no_thread_settings):
    usual = threads.count()
    with threads.serial_blas():
        assert threads.count() == usual
    with threadpool_limits(1), threads.serial_blas():
        assert threads.count() == 1


@pytest.mark.parametrize("options", [{}, {"sketch": "countsketch"}, {"sketch": "srht"}])
def test_memory_is_bounded_as_threads_grow(options):
    A = np.random.default_rng(0).standard_normal((40_000, 400))
    peaks = []
    for count in (2, 64):
        tracemalloc.start()
        with threads.limit(count):
            ib.solve(A, A[:, 0] + 1, tol=1e-4, **options)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 150e6


def test_a_solve_outlives_the_main_thread_and_loads_no_quadprog():
    code = """
import sys, threading, ihsbench as ib
def late():
    threading.main_thread().join()
    result = ib.solve(*ib.load("gaussian:n=50000,d=30"), ib.L1(1.0))
    print(result.status, "quadprog" in sys.modules, end="")
threading.Thread(target=late).start()
"""
    assert python(code, IHSBENCH_THREADS="2")[0] == "converged False"
