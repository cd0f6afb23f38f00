"""Readers for four public datasets that are not the paper's, and are like what people bring."""

import gzip
import hashlib
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ihsbench.datasets.dataset import Dataset, tidy
from ihsbench.datasets.download import obtain
from ihsbench.datasets.formats import explained, read_file
from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array

FASHION = "http://fashion-mnist.s3-website.eu-central-1.amazonaws.com"
FASHION_LABELS = "train-labels-idx1-ubyte.gz"
# The hashes are of the files' contents, which do not depend on how they were compressed.
IMAGES_SHA256 = "c59f468a2f672dc815687fe0f83887768d799fd8a3f3276145d20f83aa44d888"
LABELS_SHA256 = "bad3541b69d912435c50bb6ba87bec294ff4f6a2e1246121d8633921760443d9"
# This is of the counts, since a logarithm's last digit may differ between machines.
NEWS20_FINGERPRINT = "45d11236887bad61b72e9db51146c251c857e6cc6973e998dca9edcd3803bcc4"
FLIGHT_FACTORS = ("carrier", "origin", "dest", "hour", "date", "tailnum")


def fashion_mnist(images: Path) -> Dataset:
    """Pixels from 0 to 1, and the class as a number. The labels are a second file."""
    pixels = _idx_bytes(images, IMAGES_SHA256, header=16)
    urls = [f"{FASHION}/{FASHION_LABELS}"]
    labels = obtain("fashion-mnist", FASHION_LABELS, urls, _labels)
    return Dataset(pixels.reshape(len(labels), -1) / 255, labels.astype(float), "the class number")


def _labels(path: Path) -> Array:
    return _idx_bytes(path, LABELS_SHA256, header=8)


def _idx_bytes(path: Path, sha256: str, header: int) -> Array:
    with explained(path):
        content = gzip.decompress(path.read_bytes())
    if hashlib.sha256(content).hexdigest() != sha256:
        raise InputError("its content is not the published one")
    return np.frombuffer(content, np.uint8, offset=header)


def blog(path: Path) -> Dataset:
    """The training table of BlogFeedback."""
    with explained(path), zipfile.ZipFile(path) as archive:
        table = np.loadtxt(archive.open("blogData_train.csv"), delimiter=",", ndmin=2)
    A, b = np.ascontiguousarray(table[:, :-1]), table[:, -1].copy()
    return Dataset(A, b, "the comments in the next 24 hours")


def news20(path: Path) -> Dataset:
    """Word counts as log(1 + count), and the first ten newsgroups against the other ten."""
    counts = read_file(path)
    if counts.fingerprint() != NEWS20_FINGERPRINT:
        raise InputError("its values are not the expected ones")
    b = np.where(counts.b <= 10, 1.0, -1.0)
    return replace(counts, A=counts.A.log1p(), b=b, target="+1 for classes 1 to 10, else -1")


def flights(path: Path) -> Dataset:
    """The arrival delay, from a column of zeros and ones for each level of six factors."""
    with explained(path):
        table = pd.read_csv(path, compression="zip").dropna(subset="arr_delay")
        table["date"] = 100 * table.month + table.day
        factors = [table[name].astype("category") for name in FLIGHT_FACTORS]
    blocks = [sp.eye_array(len(f.cat.categories), format="csr")[f.cat.codes] for f in factors]
    names = [f"{f.name}={level}" for f in factors for level in f.cat.categories]
    delays = table.arr_delay.to_numpy(float, copy=True)
    return Dataset(tidy(sp.hstack(blocks)), delays, "the arrival delay in minutes", names)
