"""Who runs the trials: this process, or a Dask cluster."""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

from ihsbench.bench.experiments import provenance
from ihsbench.bench.experiments.experiment import Outcome
from ihsbench.bench.experiments.grid import FAILED, Trial
from ihsbench.bench.experiments.provenance import Machine
from ihsbench.bench.experiments.trial import BENCH, Finished, Job, run_trial
from ihsbench.errors import Failure, InputError
from ihsbench.kernels import threads
from ihsbench.tabular.sample import Sample

if TYPE_CHECKING:
    from distributed import Client, LocalCluster


@dataclass(frozen=True)
class Executor:
    machines: list[Machine]
    run: Callable[[Sample, Job, list[Trial]], Iterator[Finished]]  # in any order


def this_process() -> Executor:
    return Executor([provenance.machine()], _run_here)


def _run_here(sample: Sample, job: Job, trials: list[Trial]) -> Iterator[Finished]:
    for trial in trials:
        yield run_trial(sample, job, trial)
    BENCH.release()


PATIENCE = 30  # seconds to wait for the scheduler, and for a first worker
THREAD_LIMITS = ("IHSBENCH_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@contextmanager
def connected(scheduler: str | None, workers: int | None) -> Iterator[Executor]:
    """The cluster at `scheduler`, or a new one of `workers` processes."""
    try:
        from distributed import Client
    except ImportError:
        remedy = "From the project's folder, run: pip install '.[cluster]'"
        raise InputError(f"a cluster needs Dask. {remedy}") from None
    with ExitStack() as stack:
        target = stack.enter_context(_local_cluster(workers)) if workers else scheduler
        try:
            client = stack.enter_context(Client(target, timeout=PATIENCE, set_as_default=False))
            client.wait_for_workers(workers or 1, timeout=PATIENCE)
            machines = list(client.run(provenance.machine).values())
        except (OSError, ValueError, ImportError) as error:
            raise Failure(
                f"cannot use the cluster at {scheduler or 'loopback'}: {error}. "
                "Check the address, and that it has workers with ihsbench installed."
            ) from None
        yield Executor(machines, partial(_spread, client, machines[0]))


def _local_cluster(workers: int) -> "LocalCluster":
    """Processes on loopback, which share the cores evenly."""
    from distributed import LocalCluster

    threads_each = max(1, threads.count() // workers)
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
        env=dict.fromkeys(THREAD_LIMITS, str(threads_each)),
    )


def _spread(
    client: "Client", usual: Machine, sample: Sample, job: Job, trials: list[Trial]
) -> Iterator[Finished]:
    """Yield trials as they finish. One that kills its workers is put down to machine `usual`."""
    from distributed import KilledWorker, as_completed

    with warnings.catch_warnings():
        # The scheduler keeps a task, where scattered data would die with its worker.
        warnings.filterwarnings("ignore", "Sending large graph")
        data = client.submit(_Parcel(sample), key=f"dataset-{job.data_key}")
    futures = {
        client.submit(run_trial, data, job, trial, pure=False, priority=-k): trial
        for k, trial in enumerate(trials)
    }
    for future in as_completed(futures, loop=client.loop):
        try:
            yield future.result()
        except KilledWorker:
            outcome: Outcome = Outcome(FAILED, note="every worker that ran it died")
            yield Finished(futures[future], outcome, usual)
        except Exception as error:
            remedy = "Run the same command again to resume."
            raise Failure(f"the cluster failed: {error!r}. {remedy}") from None


class _Parcel:
    """Hides a dataset from Dask, which would search it for tasks."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample

    def __call__(self) -> Sample:
        return self.sample
