"""How sketches and methods are named and ordered, in tables and figures alike."""

import pandas as pd

from ihsbench.bench.experiments.fields import NONE

NAMES = {"countsketch": "CountSketch", "sjlt": "SJLT", "srht": "SRHT", "gaussian": "Gaussian"}
TUNED_SKETCHES = list(NAMES)
NAMES |= {"srht-textbook": "textbook SRHT", "gaussian-textbook": "textbook Gaussian"}
DENSE_SKETCHES = ["srht-textbook", "gaussian-textbook", "srht", "gaussian"]  # the paper's first


def sketch_label(sketch: str) -> str:
    if sketch.startswith("sjlt:"):
        return f"SJLT s={sketch.removeprefix('sjlt:')}"
    return NAMES.get(sketch, sketch)


def sized_label(sketch: str, gamma: float) -> str:
    """As the paper writes it: CountSketch(10) has m = 10d."""
    return f"{sketch_label(sketch)}({gamma:g})"


def baseline_label(baseline: str) -> str:
    """For a sketch's name, which may have a γ in brackets."""
    sketch, bracket, rest = baseline.partition("(")
    return sketch_label(sketch) + bracket + rest


def series_label(method: str, sketch: str, gamma: float, with_method: bool = True) -> str:
    if sketch == NONE:
        return method
    label = sized_label(sketch, gamma)
    return f"{method} {label}" if with_method else label


def sketch_order(sketch: str) -> tuple[int, int, str]:
    """A sort key: the paper's four in its order, SJLTs by their s, and then any others."""
    kind = sketch.partition(":")[0]
    return [*NAMES, kind].index(kind), len(sketch), sketch


def sketches_in(rows: pd.DataFrame) -> list[str]:
    return sorted(rows.sketch.unique(), key=sketch_order)


def groups_in_order(rows: pd.DataFrame, keys: list[str]) -> list[tuple[tuple, pd.DataFrame]]:
    """As `rows.groupby(keys)`, but with the sketches in `sketch_order`."""

    def rank(group: tuple[tuple, pd.DataFrame]) -> list[object]:
        pairs = zip(keys, group[0], strict=True)
        return [sketch_order(value) if key == "sketch" else value for key, value in pairs]

    return sorted(rows.groupby(keys), key=rank)
