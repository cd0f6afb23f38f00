"""A run's datasets, each loaded once."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import scipy.sparse as sp

from ihsbench.datasets.dataset import Dataset
from ihsbench.datasets.sources import Source
from ihsbench.errors import DatasetUnavailable
from ihsbench.experiments.record import DatasetRecord
from ihsbench.kernels import memory

KEPT_SHARE = 0.25  # of the memory, for datasets that wait for their turn


@dataclass(frozen=True)
class Loaded:
    dataset: Dataset
    record: DatasetRecord

    @property
    def nbytes(self) -> int:
        A = self.dataset.A
        return A.data.nbytes + A.indices.nbytes if sp.issparse(A) else A.nbytes


class Loader:
    """A resumed run must check all its data before its first trial, and needs it again later.

    So `changed` keeps what it loads until `take` asks for it. Only a dataset for which there is no
    room meanwhile is loaded twice.
    """

    def __init__(self, sources: Mapping[str, Source]) -> None:
        self._sources = sources
        self._kept: dict[str, Loaded] = {}
        self._unavailable: dict[str, DatasetUnavailable] = {}

    def changed(self, recorded: Mapping[str, DatasetRecord], needed: Collection[str]) -> list[str]:
        """The labels whose data is not as recorded. Those in `needed` will be taken later."""
        return [
            label
            for label in self._sources
            if label in recorded and self._differs(label, recorded[label], keep=label in needed)
        ]

    def take(self, label: str) -> Loaded:
        """Hand a dataset over, and forget it. Raises `DatasetUnavailable` if it cannot be had."""
        if label in self._unavailable:
            raise self._unavailable[label]
        return self._kept.pop(label, None) or self._load(label)

    def _differs(self, label: str, recorded: DatasetRecord, keep: bool) -> bool:
        try:
            loaded = self._load(label)
        except DatasetUnavailable as error:
            self._unavailable[label] = error
            return False
        if keep and self._has_room_for(loaded):
            self._kept[label] = loaded
        return loaded.record.fingerprint != recorded.fingerprint

    def _has_room_for(self, loaded: Loaded) -> bool:
        held = sum(each.nbytes for each in self._kept.values())
        return held + loaded.nbytes <= KEPT_SHARE * memory.available()

    def _load(self, label: str) -> Loaded:
        source = self._sources[label]
        dataset = source.load().dense_if_narrow()
        n, d = dataset.A.shape
        record = DatasetRecord(dataset.fingerprint(), n, d, dataset.nnz, source.origin)
        return Loaded(dataset, record)
