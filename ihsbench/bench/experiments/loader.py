"""A config's dataset, read as its loss needs it, and known by a fingerprint."""

import hashlib
from dataclasses import replace

import numpy as np

from ihsbench.bench.experiments.record import DatasetRecord
from ihsbench.datasets.prepare import unit_variance
from ihsbench.datasets.sources import Source
from ihsbench.errors import InputError
from ihsbench.losses.family import Family
from ihsbench.tabular.request import Roles
from ihsbench.tabular.sample import Sample, load


def loaded(
    source: Source, loss: Family, roles: Roles, rows: int | None = None
) -> tuple[Sample, DatasetRecord]:
    """Raises `DatasetUnavailable` if it cannot be had."""
    try:
        sample = load(source.in_two_classes() if loss.name == "logistic" else source, loss, roles)
    except InputError as error:
        is_named = str(error).startswith(source.label)
        raise InputError(str(error) if is_named else f"{source.label}: {error}") from None
    if rows and rows < len(sample.dataset.b):
        kept = np.sort(np.random.default_rng(0).choice(len(sample.dataset.b), rows, replace=False))
        part = replace(sample.dataset, A=sample.dataset.A[kept], b=sample.dataset.b[kept])
        offsets = None if sample.offsets is None else sample.offsets[kept]
        sample = replace(sample, dataset=part, offsets=offsets)
    dataset = sample.dataset.dense_if_narrow()
    fingerprint, (n, d) = dataset.fingerprint(), dataset.A.shape
    if sample.offsets is not None:
        added = sample.offsets.astype("<f8").tobytes()
        fingerprint = hashlib.sha256(fingerprint.encode() + added).hexdigest()
    sample = replace(sample, dataset=dataset, baselines=tuple(dataset.baselines()))
    return sample, DatasetRecord(fingerprint, n, d, dataset.nnz, source.origin)


def scaled(sample: Sample, scale: str) -> Sample:
    if scale == "none":
        return sample
    centre, dummies = not scale.endswith("uncentred"), not scale.endswith("except-dummies")
    return replace(sample, dataset=unit_variance(sample.dataset, centre, dummies))
