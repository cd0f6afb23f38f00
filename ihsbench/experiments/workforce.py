"""Who runs the trials: this process, or a cluster (see cluster.py)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ihsbench.datasets.dataset import Dataset
from ihsbench.experiments import provenance
from ihsbench.experiments.grid import Trial
from ihsbench.experiments.provenance import Machine
from ihsbench.experiments.trial import BENCH, Finished, Job, run_trial


@dataclass(frozen=True)
class Workforce:
    machines: list[Machine]
    run: Callable[[Dataset, Job, list[Trial]], Iterator[Finished]]  # in any order


def this_process() -> Workforce:
    return Workforce([provenance.machine()], _run_here)


def _run_here(dataset: Dataset, job: Job, trials: list[Trial]) -> Iterator[Finished]:
    for trial in trials:
        yield run_trial(dataset, job, trial)
    BENCH.release()
