"""What produced a result. It never holds a user's name, a host's name or a path."""

import json
import os
import platform
import re
import subprocess
import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from pathlib import Path

import psutil

from ihsbench.datasets.cache import checkout
from ihsbench.files import printable
from ihsbench.kernels import levels, threads
from ihsbench.sketches.stream import derive

LIBRARIES = (
    *("numpy", "scipy", "scikit-learn"),
    *("quadprog", "numba", "celer", "skglm", "glum", "adelie", "dask"),
)
FOLDERS_OF_A_PATH = re.compile(r"(?<![\w/:.])(?:[A-Za-z]:)?(?:[/\\][^\s/\\'\"]+)+[/\\]")


@dataclass(frozen=True)
class Machine:
    """A kind of hardware, and the threads used on it."""

    cpu: str
    system: str
    cores: int | None
    memory_gb: int
    blas: tuple[str, ...]  # each library's name, version and kernel
    threads: int

    @property
    def hardware(self) -> tuple[object, ...]:
        return self.cpu, self.system, self.cores, self.threads

    def is_like(self, new: "Machine") -> bool:
        """Earlier releases wrote a processor as "name (core)". Only its name can be compared."""
        name = self.cpu.rpartition(" (")[0]
        is_same_cpu = new.cpu.startswith(name) if self.cpu.endswith(")") else new.cpu == self.cpu
        return is_same_cpu and self.hardware[1:] == new.hardware[1:]

    @property
    def id(self) -> str:
        """Equal for machines whose times can be compared: the same hardware and BLAS kernels."""
        kernels = sorted({" ".join(library.split()[2:]) for library in self.blas})
        return f"{derive(*self.hardware, *kernels):016x}"[-8:]

    def __str__(self) -> str:
        return f"{self.cpu}, {self.threads} thread(s) on {self.cores} core(s)"

    def with_blas(self) -> str:
        return f"{self}; {', '.join(self.blas)}"


@dataclass(frozen=True)
class Software:
    """Two are equal if they are the same code, whatever the day."""

    versions: dict[str, str]
    commit: str | None
    date: str = field(compare=False)


def machine() -> Machine:
    """The machine that this process runs on."""
    return Machine(
        cpu=_cpu(),
        system=f"{platform.system()} {platform.machine()}",
        cores=os.cpu_count(),
        memory_gb=round(psutil.virtual_memory().total / 2**30),
        blas=_blas(),
        threads=threads.count(),
    )


def software() -> Software:
    """What this process runs, today."""
    versions = {"python": platform.python_version(), "ihsbench": metadata.version("ihsbench")}
    for name in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return Software(versions, _commit(), time.strftime("%Y-%m-%d", time.gmtime()))


def anonymous(message: str) -> str:
    """One line, with each absolute path cut down to its last part."""
    return printable(FOLDERS_OF_A_PATH.sub("", message))[:500]


@cache
def _cpu() -> str:
    """The processor's name, its family and model numbers, and our kernels' instruction set."""
    about = {"model name": platform.processor()}
    with suppress(OSError):
        about |= re.findall(r"^([\w ]+?)\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    numbers = [f"{key.split()[-1]} {about[key]}" for key in ("cpu family", "model") if key in about]
    return ", ".join(filter(None, [about["model name"], *numbers, f"{levels.LEVEL} kernels"]))


@cache
def _blas() -> tuple[str, ...]:
    names = [
        f"{library['internal_api']} {library['version']} {library.get('architecture', '')}"
        for library in threads.blas().info()
    ]
    return tuple(sorted(names))


def _commit() -> str | None:
    """The checkout's commit, marked if it has edits, or the one that pip installed from git."""
    with suppress(OSError, subprocess.SubprocessError, KeyError, metadata.PackageNotFoundError):
        if root := checkout():
            commit = _git(root, "rev-parse", "HEAD")
            edited = _git(root, "status", "--porcelain", "ihsbench", "cpp", "configs")
            return f"{commit}+edits" if edited else commit
        origin = metadata.distribution("ihsbench").read_text("direct_url.json") or "{}"
        return json.loads(origin)["vcs_info"]["commit_id"]
    return None


def _git(root: Path, *words: str) -> str:
    output = subprocess.check_output(["git", *words], cwd=root, stderr=subprocess.DEVNULL)
    return output.decode().strip()
