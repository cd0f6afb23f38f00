"""What produced a result. It never holds a user's name, a host's name or a path."""

import json
import os
import platform
import re
import subprocess
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil

import ihsbench
from ihsbench.datasets.cache import checkout
from ihsbench.files import printable
from ihsbench.kernels import threads
from ihsbench.sketches.stream import derive

LIBRARIES = ("numpy", "scipy", "numba", "scikit-learn", "quadprog", "celer", "skglm", "dask")


def machine() -> dict[str, Any]:
    """The kind of hardware that this process times on."""
    return {**_hardware(), "threads": threads.count()}


def machine_id(described: dict[str, Any]) -> str:
    """Equal for machines whose times can be compared."""
    return f"{derive(*(described[key] for key in ('cpu', 'system', 'cores', 'threads'))):016x}"[-8:]


def describe(described: dict[str, Any]) -> str:
    return f"{described['cpu']}, {described['threads']} thread(s) on {described['cores']} core(s)"


@cache
def _hardware() -> dict[str, Any]:
    return {
        "cpu": _cpu(),
        "system": f"{platform.system()} {platform.machine()}",
        "cores": os.cpu_count(),
        "memory_gb": round(psutil.virtual_memory().total / 2**30),
        "blas": sorted(
            f"{b['internal_api']} {b['version']} {b.get('architecture', '')}" for b in threads.blas().info()
        ),
    }


def _cpu() -> str:
    from llvmlite import binding

    name = platform.processor()
    with suppress(OSError, IndexError):
        name = re.findall(r"model name\s*:\s*(.*)", Path("/proc/cpuinfo").read_text())[0]
    return f"{name} ({binding.get_host_cpu_name()})".strip()


def software() -> dict[str, Any]:
    versions = {"python": platform.python_version(), "ihsbench": ihsbench.__version__}
    for name in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return {"versions": versions, "commit": _commit()}


def _commit() -> str | None:
    """From the checkout, marked if the package has been edited; or as pip recorded it for a git URL."""
    with suppress(OSError, subprocess.SubprocessError, KeyError, metadata.PackageNotFoundError):
        if root := checkout():

            def git(*words: str) -> str:
                return subprocess.check_output(["git", *words], cwd=root, text=True, stderr=subprocess.DEVNULL).strip()

            return git("rev-parse", "HEAD") + ("+edits" if git("status", "--porcelain", "ihsbench") else "")
        return json.loads(metadata.distribution("ihsbench").read_text("direct_url.json") or "{}")["vcs_info"][
            "commit_id"
        ]
    return None


def anonymous(message: str) -> str:
    """One line, with each absolute path cut down to its last part."""
    return printable(re.sub(r"(?<![\w/:.])(?:[A-Za-z]:)?(?:[/\\][^\s/\\'\"]+)+[/\\]", "", message))[:500]
