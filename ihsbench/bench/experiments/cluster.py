"""Run trials on a Dask cluster."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from ihsbench.bench.experiments import provenance
from ihsbench.bench.experiments.experiment import FAILED, Outcome, Trial
from ihsbench.bench.experiments.trial import Finished, Job, run_trial
from ihsbench.errors import Failure, InputError
from ihsbench.kernels import threads
from ihsbench.tabular.sample import Sample

PATIENCE = 30  # seconds to wait for the scheduler, and for a first worker
THREAD_LIMITS = ("IHSBENCH_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class Cluster:
    """The one at `scheduler`, or a new one of `workers` processes that share this machine's cores.

    The connection closes with the `stack`.
    """

    def __init__(self, stack: ExitStack, scheduler: str | None, workers: int | None) -> None:
        try:
            from distributed import Client, LocalCluster
        except ImportError:
            remedy = "From the project's folder, run: pip install -e '.[cluster]'"
            raise InputError(f"a cluster needs Dask. {remedy}") from None
        target: Any = scheduler
        if workers:
            target = stack.enter_context(
                LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                    silence_logs=logging.CRITICAL,
                    env=dict.fromkeys(THREAD_LIMITS, str(max(1, threads.count() // workers))),
                )
            )
        try:
            self.client = stack.enter_context(
                Client(target, timeout=PATIENCE, set_as_default=False)
            )
            self.client.wait_for_workers(workers or 1, timeout=PATIENCE)
            self.machines = list(self.client.run(provenance.machine).values())
        except (OSError, ValueError, ImportError) as error:
            raise Failure(
                f"cannot use the cluster at {scheduler or 'loopback'}: {error}. "
                "Check the address, and that it has workers with ihsbench installed."
            ) from None

    def run(self, sample: Sample, job: Job, trials: list[Trial]) -> Iterator[Finished]:
        """Yield the trials as they finish. One that kills its workers is a failed trial."""
        from distributed import KilledWorker, as_completed

        with warnings.catch_warnings():
            # The scheduler keeps a task, where scattered data would die with its worker. The
            # closure stops Dask from searching the dataset for other tasks.
            warnings.filterwarnings("ignore", "Sending large graph")
            data = self.client.submit(lambda: sample, key=f"dataset-{job.id}")
        futures = {
            self.client.submit(run_trial, data, job, trial, pure=False, priority=-k): trial
            for k, trial in enumerate(trials)
        }
        for future in as_completed(futures, loop=self.client.loop):
            try:
                yield future.result()
            except KilledWorker:
                outcome: Outcome = Outcome(FAILED, note="every worker that ran it died")
                yield Finished(futures[future], outcome, self.machines[0])
            except Exception as error:
                remedy = "Run the same command again to resume."
                raise Failure(f"the cluster failed: {error!r}. {remedy}") from None
