"""A Series that goes with a frame is matched to it by label, and never by position."""

from typing import Any

import numpy as np

from ihsbench.errors import InputError
from ihsbench.matrices.inputs import is_frame, is_pandas


def by_row(A: Any, b: Any, name: str, values: Any) -> Any:
    """`values` in the order of A's rows. b goes by position, as does a Series with its index."""
    if is_pandas(b) and is_pandas(values) and b.index.equals(values.index):
        return values
    return by_label(A.index if is_pandas(A) else None, "row", name, values)


def by_label(labels: Any, what: str, name: str, values: Any) -> Any:
    """`values` in the order of the `labels`, if both have any. 0, 1, 2 and so on may be none."""
    if labels is None or not is_pandas(values) or is_frame(values):
        return values
    index, wanted = values.index, list(labels) if what == "column" else labels
    if len(index) == len(wanted) and np.array_equal(index, wanted):
        return values
    if index.is_unique and (places := index.get_indexer(wanted)).min(initial=0) >= 0:
        if what == "row" or len(index) == len(wanted):
            return values.iloc[places]
        fault = f"has the label {index.difference(wanted).tolist()[0]!r}, which no column has"
    elif np.array_equal(index, np.arange(len(wanted))):
        return values
    elif index.is_unique:
        fault = f"has no value for the {what} {list(wanted)[np.argmin(places)]!r}"
    else:
        fault = f"repeats labels, and they are not in the order of the {what}s"
    remedy = f"Give it the labels of the {what}s, or pass its .to_numpy() to match by position."
    raise InputError(f"the Series {name} {fault}. {remedy}")
