"""Spread a grid's trials over a Dask cluster."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from ihsbench.datasets.dataset import Dataset
from ihsbench.errors import Failure, InputError
from ihsbench.experiments import provenance
from ihsbench.experiments.config import Config
from ihsbench.experiments.grid import Trial
from ihsbench.experiments.runner import Workforce
from ihsbench.experiments.trial import Finished, run_trial
from ihsbench.kernels import threads

PATIENCE = 30  # seconds to wait for the scheduler, and for a first worker


@contextmanager
def connected(scheduler: str | None, workers: int | None) -> Iterator[Workforce]:
    """The cluster at `scheduler`, or a new one of `workers` processes on loopback that share the cores evenly."""
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        raise InputError("a cluster needs Dask. From the project's folder, run: pip install '.[cluster]'") from None
    with ExitStack() as stack:
        target: Any = scheduler
        if workers:
            share = str(max(1, threads.count() // workers))
            names = ("IHSBENCH_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
            target = stack.enter_context(
                LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address="127.0.0.1:0",
                    scheduler_kwargs={"dashboard": False},
                    silence_logs=logging.CRITICAL,
                    env=dict.fromkeys(names, share),
                )
            )
        try:
            client = stack.enter_context(Client(target, timeout=PATIENCE, set_as_default=False))
            client.wait_for_workers(workers or 1, timeout=PATIENCE)
            machines = list(client.run(provenance.machine).values())
        except (OSError, ValueError, ImportError) as error:
            raise Failure(
                f"cannot use the cluster at {scheduler or 'loopback'}: {error}. Check the address, and that it has "
                "workers with ihsbench installed."
            ) from None
        yield Workforce(machines, partial(_spread, client, machines[0]))


def _spread(
    client: Any, usual: dict[str, Any], dataset: Dataset, fingerprint: str, config: Config, trials: list[Trial]
) -> Iterator[Finished]:
    from distributed import KilledWorker, as_completed

    with warnings.catch_warnings():
        # The scheduler keeps a task, where scattered data would die with its worker. So a large graph is meant.
        warnings.filterwarnings("ignore", "Sending large graph")
        data = client.submit(_Parcel(dataset), key=f"dataset-{fingerprint}")
    futures = {
        client.submit(run_trial, data, fingerprint, config, trial, pure=False, priority=-k): trial
        for k, trial in enumerate(trials)
    }
    for future in as_completed(futures, loop=client.loop):
        try:
            yield future.result()
        except KilledWorker:
            yield Finished(futures[future], "failed", "every worker that ran it died", [], usual)
        except Exception as error:
            raise Failure(f"the cluster failed: {error!r}. Run the same command again to resume.") from None


class _Parcel:
    """Hides a dataset from Dask, which would search it for tasks."""

    def __init__(self, dataset: Dataset) -> None:
        self.dataset = dataset

    def __call__(self) -> Dataset:
        return self.dataset
