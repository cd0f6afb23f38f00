"""Other people's machines: upgrades, containers, code pages and threads."""

import os
import shutil
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import ihsbench as ib
from ihsbench.kernels import cgroups, memory, threads, ulimit

PACKAGE = Path(ib.__file__).parent
USE_A_KERNEL = """
import logging; logging.basicConfig(level=logging.INFO)
from ihsbench.kernels.caller import call
print(*[call(x) for x in (1, 1.0, 1j)[{first}:]][:1], end="")
"""


def python(code, *words, **environment):
    command = [sys.executable, "-c", code, *words]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True)
    assert done.returncode == 0 and b"Traceback" not in done.stderr, done.stderr.decode()
    return done.stdout.decode("cp1252"), done.stderr.decode("cp1252")


@pytest.fixture
def install(monkeypatch):
    """Writes a kernel, and a helper in another file, into a copy of the package."""
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    shutil.copytree(PACKAGE, "ihsbench", ignore=shutil.ignore_patterns("__pycache__"))
    head = "from ihsbench.kernels.compiler import *\n"
    caller = "from ihsbench.kernels.helper import helper\n@kernel\ndef call(x): return helper(x)"
    Path("ihsbench/kernels/caller.py").write_text(head + caller)
    helper = Path("ihsbench/kernels/helper.py")
    return lambda step: helper.write_text(f"{head}@inlined\ndef helper(x): return x + {step}")


def test_an_upgrade_of_a_helper_compiles_its_callers_again(install):
    for step, expected, compiles in ((1, "2", True), (1, "2", False), (10, "11", True)):
        install(step)
        out, said = python(USE_A_KERNEL.format(first=0))
        assert (out, "compiling" in said) == (expected, compiles)


def test_processes_that_start_together_share_the_cache(install):
    install(1)
    commands = [[sys.executable, "-c", USE_A_KERNEL.format(first=k)] for k in range(3)]
    started = [subprocess.Popen(words, stdout=-1, stderr=-3, text=True) for words in commands]
    assert [process.communicate()[0] for process in started] == ["2", "2.0", "(1+1j)"]
    assert python(USE_A_KERNEL.format(first=0)) == ("2", "")


def test_with_nowhere_to_write_kernels_still_run(install):
    install(1)
    Path("ihsbench/kernels/__pycache__").touch()  # A file in its place stops even root.
    nowhere = {"HOME": "/dev/null", "XDG_CACHE_HOME": "/dev/null"}
    assert python(USE_A_KERNEL.format(first=0), **nowhere)[0] == "2"


def test_with_no_home_no_folder_is_called_tilde(install, monkeypatch):
    install(1)
    Path("ihsbench/kernels/__pycache__").touch()
    for name in ("HOME", "XDG_CACHE_HOME", "IHSBENCH_DATA"):
        monkeypatch.delenv(name, raising=False)
    no_account = "import pwd; pwd.getpwuid = lambda uid: {}[uid]"
    load = "import ihsbench as ib\ntry: ib.load('w4a')\nexcept ib.DatasetUnavailable as e: print(e)"
    no_fetch = "from ihsbench.datasets import download; download._transfer = None"
    out, _ = python("\n".join([no_account, USE_A_KERNEL.format(first=0), no_fetch, load]))
    assert out.startswith("2there is no home") and not Path("~").exists()


def test_output_in_a_code_page():
    main, page = "from ihsbench.cli import main; main()", {"PYTHONIOENCODING": "cp1252"}
    assert "choose lambda" in python(main, "solve", "--help", **page)[0]
    Path("d.csv").write_text("цена,y\n1,2\n2,4\n", encoding="utf-8")
    assert "????" in python(main, "solve", "d.csv", "--out", "fit.csv", **page)[0]
    assert "цена" in Path("fit.csv").read_text(encoding="utf-8")


CONTAINERS = {
    "0::/a/b": {
        "a/cpu.max": "50000 100000",
        "a/b/cpu.max": "max 100000",
        "memory.max": "900000000",
    },
    "2:cpu,cpuacct:/gone\n1:memory:/gone": {
        "cpu/cpu.cfs_quota_us": "100000",
        "cpu/cpu.cfs_period_us": "100000",
        "memory/memory.limit_in_bytes": "900000000",
    },
}


@pytest.fixture
def no_thread_settings(monkeypatch):
    for name in ("IHSBENCH_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize("memberships", CONTAINERS)
def test_a_containers_limits(memberships, monkeypatch, no_thread_settings):
    for name, content in (CONTAINERS[memberships] | {"memberships": memberships}).items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(content)
    monkeypatch.setattr(cgroups, "MEMBERSHIPS", Path("memberships"))
    monkeypatch.setattr(cgroups, "GROUPS", Path())
    for name in ("cores", "memory"):
        monkeypatch.setattr(cgroups, name, getattr(cgroups, name).__wrapped__)
    assert threads.count() == 1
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


def test_a_wheel_carries_every_file_and_runs_outside_the_checkout():
    root = PACKAGE.parent
    for name in ("ihsbench", "configs"):
        shutil.copytree(root / name, f"clone/{name}", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "setup.py", "README.md", "LICENSE"):
        shutil.copy(root / name, "clone")
    wanted = {path.relative_to("clone") for path in Path("clone/ihsbench").rglob("*.*")}
    wanted |= {
        "ihsbench" / path.relative_to("clone") for path in Path("clone/configs").rglob("*.*")
    }
    python("from build.__main__ import main; main(['-wn', 'clone'])")
    shutil.unpack_archive(next(Path("clone/dist").iterdir()), "site", "zip")
    assert wanted == {path.relative_to("site") for path in Path("site/ihsbench").rglob("*.*")}
    code = "import ihsbench.cli as c; print(c.__file__); c.main()"
    shown = python(code, "configs", "lasso", PYTHONPATH="site")[0]
    assert "site" in shown.splitlines()[0] and "lambda: 5.0" in shown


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


def test_only_the_kernels_in_use_are_compiled():
    code = """
import gc, numba, numpy as np, ihsbench as ib
def compiled():
    kernels = [x for x in gc.get_objects() if type(x) is numba.core.registry.CPUDispatcher]
    return {x.py_func.__module__ for x in kernels if x.signatures}
ib.solve, ib.sketch
print(compiled())
ib.solve(np.eye(5), np.ones(5))
print(compiled())
"""
    on_import, after_solving = python(code)[0].splitlines()
    assert on_import == "set()" and "dense_summary" in after_solving
    assert not any(word in after_solving for word in ("sketches", "sparse", "active_set"))
