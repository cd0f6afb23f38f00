"""One small problem in several formats, and ways to write and read it."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ihsbench.tables.options import ReadOptions
from ihsbench.tables.reading import read_file

A, B = np.array([[1.5, -2], [0.25, 0], [3, 4.75], [0, 1250.5]]), np.array([7.0, 8.5, 9, -1])
NAMES = ["größe", "unit price", "y"]
FRAME = pd.DataFrame(np.c_[A, B], columns=NAMES)
CSV = FRAME.to_csv(index=False, lineterminator="\n")
ROWS = CSV.split("\n", 1)[1]
SVM = "7 1:1.5 2:-2\n8.5 1:0.25\n9 1:3 2:4.75\n-1 2:1250.5\n"
ARFF = "% c\n@RELATION r\n@attribute a real\n@attribute b integer\n@attribute y numeric\n@data\n"


def read(content, name="data", **options):
    """As `ihsbench.load` does, but with the columns' names and the notes beside A and b."""
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_file(Path(name), ReadOptions(**options))


def check(data):
    """Of what `read` or `ihsbench.load` gives."""
    features, target = data if isinstance(data, tuple) else (data.A, data.b)
    np.testing.assert_array_equal(sp.csr_array(features).toarray(), A)
    np.testing.assert_array_equal(target, B)


def saved(write, *args, **options):
    out = io.BytesIO()
    write(out, *args, **options)
    return out.getvalue()
