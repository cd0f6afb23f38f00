"""From the files of the catalogue's datasets to their A and b."""

import gzip
import hashlib
import io
import math
import zipfile
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ihsbench import text
from ihsbench.datasets.download import obtain
from ihsbench.errors import InputError
from ihsbench.kernels.arrays import Array
from ihsbench.kernels.memory import require_memory
from ihsbench.sketches.stream import derive, draws
from ihsbench.tables.dataset import Dataset, tidy
from ihsbench.tables.options import ReadOptions
from ihsbench.tables.reading import explained, read_file

FASHION = "http://fashion-mnist.s3-website.eu-central-1.amazonaws.com"
FASHION_LABELS = "train-labels-idx1-ubyte.gz"
# The hashes are of the files' contents, which do not depend on how they were compressed.
IMAGES_SHA256 = "c59f468a2f672dc815687fe0f83887768d799fd8a3f3276145d20f83aa44d888"
LABELS_SHA256 = "bad3541b69d912435c50bb6ba87bec294ff4f6a2e1246121d8633921760443d9"
COVTYPE_SHA256 = "0a9371cef7c964b5475d6053cc3e0894a5aa6f65ad1ed3ecb01c45aa96217945"
# This is of the counts, since a logarithm's last digit may differ between machines.
NEWS20_FINGERPRINT = "45d11236887bad61b72e9db51146c251c857e6cc6973e998dca9edcd3803bcc4"
SPECULAR_SIZE = (477_976, 1600, 7_647_040)  # rows, columns and nonzeros
YEARS_MEAN_AND_SPREAD = (1998.4, 10.9)
FLIGHT_FACTORS = ("carrier", "origin", "dest", "hour", "date", "tailnum")
OPENML_CSV = "https://www.openml.org/data/get_csv"
POLICIES_FILE, POLICIES_URL = "freMTPL2freq.csv.gz", f"{OPENML_CSV}/20649148/freMTPL2freq.arff"
POLICY_FACTORS = (
    *("Area", "VehPower", "VehAge", "DrivAge"),
    *("BonusMalus", "VehBrand", "VehGas", "Region"),
)


def fashion_mnist(images: Path) -> Dataset:
    """Pixels from 0 to 1, and the class as a number. The labels are a second file."""
    pixels = np.frombuffer(_unpacked(images, IMAGES_SHA256), np.uint8, offset=16)
    urls = [f"{FASHION}/{FASHION_LABELS}"]
    labels = obtain("fashion-mnist", FASHION_LABELS, urls, _labels)
    return Dataset(pixels.reshape(len(labels), -1) / 255, labels.astype(float), "the class number")


def _labels(path: Path) -> Array:
    return np.frombuffer(_unpacked(path, LABELS_SHA256), np.uint8, offset=8)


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
        A, names = _one_hot(table, FLIGHT_FACTORS)
    delays = table.arr_delay.to_numpy(float, copy=True)
    return Dataset(A, delays, "the arrival delay in minutes", names)


def specular(path: Path) -> Dataset:
    """Fifty random columns and a target of noise, as the authors made it.

    The draw is our own, and fixed.
    """
    A = _stored_matrix(path)
    n, d = A.shape
    shuffled = np.argsort(draws(derive("specular"), d))
    chosen = np.sort(shuffled[:50])
    b = np.random.RandomState(2019).standard_normal(n)  # NumPy promises never to change this one.
    return Dataset(tidy(A[:, chosen]), b, "standard normal noise", [f"x{j + 1}" for j in chosen])


def resembles_specular(path: Path) -> bool:
    A = _stored_matrix(path)
    return (*A.shape, A.count_nonzero()) == SPECULAR_SIZE


def _stored_matrix(path: Path) -> sp.csr_array:
    whole = read_file(path)
    if whole.target == "the last column":  # The reader took it for b, so put it back.
        return sp.hstack([whole.A, sp.csr_array(whole.b[:, None])], "csr")
    return sp.csr_array(whole.A)


def year(path: Path) -> Dataset:
    """YearPredictionMSD has no header, and the year in its first column."""
    dataset = read_file(path, ReadOptions(target="1", header=False))
    return replace(dataset, target="the year", columns=None)


def resembles_year(path: Path) -> bool:
    years = year(path).b
    return np.allclose([years.mean(), years.std()], YEARS_MEAN_AND_SPREAD, rtol=0, atol=0.1)


def covtype(path: Path) -> Dataset:
    """Ten measurements, and a column for each of 4 areas and 40 soils."""
    table = pd.read_csv(io.BytesIO(_unpacked(path, COVTYPE_SHA256)), header=None).to_numpy(float)
    return Dataset(np.ascontiguousarray(table[:, :-1]), table[:, -1].copy(), "the cover type")


def red_wine(path: Path) -> Dataset:
    """The qualities from 4 to 7. The other two have too few wines to be classes."""
    wines = pd.read_csv(path, sep=";").query("4 <= quality <= 7")
    quality = wines.pop("quality").to_numpy(float)
    return Dataset(np.ascontiguousarray(wines), quality, "the quality", list(wines))


def covtype_kernel(whole: Dataset, n: int, d: int) -> Dataset:
    """exp(−‖a − c‖²/32) for n standardised rows a, and d of those as c. The draw is fixed."""
    require_memory(n * d, "covtype-kernel", "Use covtype itself.")
    chosen = np.argsort(draws(derive("covtype-kernel"), len(whole.b)))[:n]
    rows = (whole.A[chosen] - whole.A.mean(axis=0)) / whole.A.std(axis=0)
    squares = np.einsum("ij,ij->i", rows, rows)
    A = rows @ (rows[:d].T / 16)
    A -= squares[:, None] / 32
    A -= squares[:d] / 32
    b = np.where(whole.b[chosen] == 2, 1.0, -1.0)
    return Dataset(np.exp(A, out=A), b, "+1 for cover type 2, else -1")


def fremtpl2(path: Path) -> Dataset:
    """A column for each level of eight factors, and last the policy's exposure in years."""
    policies = _policies(path)
    levels, names = _one_hot(policies, POLICY_FACTORS)
    A = tidy(sp.hstack([levels, policies[["Exposure"]].to_numpy(float)]))
    claims = policies.ClaimNb.to_numpy(float, copy=True)
    return Dataset(A, claims, "the number of claims", [*names, "Exposure"])


def fremtpl2_severity(path: Path) -> Dataset:
    """Each claim that has a policy, with the levels of that policy. Those are a second file."""
    claims = _insurance_table(path, ClaimAmount=60_697_930.68)
    policies = obtain("fremtpl2-severity", POLICIES_FILE, [POLICIES_URL], _policies)
    levels, names = _one_hot(policies, POLICY_FACTORS)
    places = pd.Index(policies.IDpol).get_indexer(claims.IDpol)
    amounts = claims.ClaimAmount.to_numpy(float)[places >= 0]
    return Dataset(tidy(levels[places[places >= 0]]), amounts, "the claim's amount", names)


def _policies(path: Path) -> pd.DataFrame:
    return _insurance_table(path, ClaimNb=36_102, Exposure=358_499.445)


def _insurance_table(path: Path, **totals: float) -> pd.DataFrame:
    """Copies differ in their quotes and last digits, so it is checked by these columns' totals."""
    with explained(path), text.open_bytes(path) as (content, _):
        table = pd.read_csv(content, quotechar="'").rename(columns=lambda name: name.strip('"'))
        found = {name: table[name].to_numpy(float).sum() for name in totals}
    if not all(math.isclose(found[name], totals[name], rel_tol=1e-7) for name in totals):
        raise InputError("its values are not the expected ones")
    return table


def _one_hot(table: pd.DataFrame, columns: Iterable[str]) -> tuple[sp.csr_array, list[str]]:
    """A column of zeros and ones for each level, and those columns' names."""
    factors = [table[name].astype("category") for name in columns]
    blocks = [sp.eye_array(len(f.cat.categories), format="csr")[f.cat.codes] for f in factors]
    names = [f"{f.name}={level}" for f in factors for level in f.cat.categories]
    return tidy(sp.hstack(blocks)), names


def _unpacked(path: Path, sha256: str) -> bytes:
    with explained(path):
        content = gzip.decompress(path.read_bytes())
    if hashlib.sha256(content).hexdigest() != sha256:
        raise InputError("its content is not the published one")
    return content
