"""What people call each series, in tables and figures alike, and whether it counts as sketching."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ihsbench.bench.experiments.config import SeriesKey
from ihsbench.bench.experiments.entries import (
    NONE,
    Entry,
    MethodEntry,
    Series,
    SketchEntry,
    Stop,
    written,
)
from ihsbench.bench.experiments.rivals import RIVALS
from ihsbench.solvers import METHODS

NAMES = {"countsketch": "CountSketch", "sjlt": "SJLT", "srht": "SRHT", "gaussian": "Gaussian"}
TUNED_SKETCHES = list(NAMES)
NAMES |= {"srht-textbook": "textbook SRHT", "gaussian-textbook": "textbook Gaussian"}
DENSE_SKETCHES = ["srht-textbook", "gaussian-textbook", "srht", "gaussian"]  # the paper's first
SYMBOLS = {"gamma": "γ", "lambda": "λ", "lambda_fraction": "λ/λ_max"}
SERIES = ["method", "sketch", "gamma"]  # the columns that name one curve of a panel


def with_values(name: str, values: Mapping[str, Any]) -> str:
    """As in "SJLT (s = 8, γ = 5)"."""
    pairs = [f"{SYMBOLS.get(key, key)} = {written(value)}" for key, value in values.items()]
    return f"{name} ({', '.join(pairs)})" if pairs else name


def labelled(rows: pd.DataFrame, known: Mapping[SeriesKey, Series]) -> pd.DataFrame:
    """The rows with three more columns. `known` holds the series of their config, in its order.

    `label` names the series, and sorts in that order. `sketch_label` leaves out the method and γ.
    `sketched` says whether the series counts as sketching, and is missing if that is not known.
    """
    present = list(rows[SERIES].drop_duplicates().itertuples(index=False, name=None))
    field = {key: known[key] for key in known if key in present}
    for method, sketch, gamma in sorted(set(present) - set(known)):
        entries = MethodEntry.model_construct(name=method), SketchEntry.model_construct(name=sketch)
        field[method, sketch, gamma] = Series(*entries, gamma, Stop())
    peers = [entry for series in field.values() for entry in (series.method, series.sketch)]
    names = [_label([x.method, x.sketch], peers, x.gamma) for x in field.values()]
    uses = Counter(names)  # A user may have given two entries one label.
    names = [
        x if uses[x] == 1 else f"{x}: {k[0]} {k[1]}" for x, k in zip(names, field, strict=True)
    ]
    table = pd.DataFrame(list(field), columns=SERIES).assign(
        label=pd.Categorical(names, names, ordered=True),
        sketch_label=[_label([series.sketch], peers) for series in field.values()],
        sketched=pd.array([_sketches(series.method) for series in field.values()], "boolean"),
    )
    rows = rows.merge(table.astype(rows[SERIES].dtypes), "left", SERIES)
    drew = rows.filter(["m", "t_sketch"]).gt(0).any(axis=1)  # as `auto` may
    drew = drew.groupby([rows.dataset, rows.problem, rows.method]).transform("any")
    return rows.assign(sketched=rows.sketched.mask(rows.method.isin(list(METHODS)), drew))


def _label(entries: list[Entry], peers: Sequence[Entry], gamma: float = 0.0) -> str:
    """Name a series by its entries and their parameters.

    After a label of the user's, only those parameters are shown that tell it from its `peers`.
    """
    words, values = [], {}
    for entry in (each for each in entries if each.name != NONE):
        kind, _, s = entry.name.partition(":")
        words.append(entry.label or NAMES.get(entry.name if entry.is_plug_in else kind, entry.name))
        own = entry.parameters if entry.is_plug_in or not s else {"s": s}
        alike = [each.parameters for each in peers if each.label == entry.label]
        for key, value in own.items():
            if not entry.label or any(each.get(key) != value for each in alike):
                values[key] = value
    return with_values(" ".join(words), values | ({"gamma": gamma} if gamma else {}))


def _sketches(method: MethodEntry) -> bool | None:
    return RIVALS[method.name].sketches if method.name in RIVALS else method.sketched
