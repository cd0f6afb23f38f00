"""A config's datasets, each read as its loss needs it, and known by a fingerprint."""

import hashlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import scipy.sparse as sp

from ihsbench.bench.experiments.config import Config
from ihsbench.bench.experiments.record import DatasetRecord
from ihsbench.errors import DatasetUnavailable, InputError
from ihsbench.kernels import memory
from ihsbench.tabular.sample import Sample, load

KEPT_SHARE = 0.25  # of the memory, for datasets that wait for their turn


@dataclass(frozen=True)
class Loaded:
    sample: Sample
    record: DatasetRecord

    @property
    def nbytes(self) -> int:
        A = self.sample.dataset.A
        return A.data.nbytes + A.indices.nbytes if sp.issparse(A) else A.nbytes


class Loader:
    """A resumed run must check all its data before its first trial, and needs it again later.

    So `changed` keeps what it loads until `take` asks for it. Only a dataset for which there is no
    room meanwhile is loaded twice.
    """

    def __init__(self, config: Config, base: Path) -> None:
        self._sources, self._loss = config.sources(base), config.family
        self.labels = list(self._sources)
        self._specs = dict(zip(self.labels, config.datasets, strict=True))
        self._kept: dict[str, Loaded] = {}
        self._unavailable: dict[str, DatasetUnavailable] = {}

    def changed(self, recorded: Mapping[str, DatasetRecord], needed: Collection[str]) -> list[str]:
        """The labels whose data is not as recorded. Those in `needed` will be taken later."""
        return [
            label
            for label in self.labels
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
        if self._loss.name == "logistic":
            source = source.in_two_classes()
        try:
            sample = load(source, self._loss, self._specs[label].roles)
        except InputError as error:
            is_named = str(error).startswith(label)
            raise InputError(str(error) if is_named else f"{label}: {error}") from None
        dataset = sample.dataset.dense_if_narrow()
        sample = replace(sample, dataset=dataset, baselines=tuple(dataset.baselines()))
        n, d = dataset.A.shape
        return Loaded(sample, DatasetRecord(_fingerprint(sample), n, d, dataset.nnz, source.origin))


def _fingerprint(sample: Sample) -> str:
    own = sample.dataset.fingerprint()
    if sample.offsets is None:
        return own
    return hashlib.sha256(own.encode() + sample.offsets.astype("<f8").tobytes()).hexdigest()
