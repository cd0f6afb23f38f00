"""From a table to A and b: deal with its gaps and text, and learn its `Encoding`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ihsbench.errors import Change, InputError
from ihsbench.kernels.arrays import Array
from ihsbench.tables.base import Table, first_place
from ihsbench.tables.cells import GAPS_OR_LEVELS
from ihsbench.tables.cleaning import cleaned, without_blanks
from ihsbench.tables.column import Column
from ihsbench.tables.dataset import Dataset, tidy
from ihsbench.tables.encoding import EMPTY, Encoding, Feature, as_target
from ihsbench.tables.options import ReadOptions
from ihsbench.tables.selection import Selection, choose
from ihsbench.units import a_few


def as_dataset(
    table: Table, options: ReadOptions, required: Sequence[str] = (), has_classes: bool = False
) -> Dataset:
    """The `required` columns are never filled. If it `has_classes`, the target may be any text."""
    return encoded(*prepared(table, options, required, has_classes), options)


def prepared(
    table: Table, options: ReadOptions, required: Sequence[str] = (), has_classes: bool = False
) -> tuple[Table, Selection]:
    """The rows that are data, and the columns to use, whose cells now have their meaning."""
    table = without_blanks(table)
    selection, notes = choose(table, options, required, has_classes)
    return cleaned(table, selection, options).changed(notes=notes), selection


def encoded(
    table: Table,
    selection: Selection,
    options: ReadOptions,
    orders: Mapping[str, Sequence[str]] | None = None,
) -> Dataset:
    """Make A and b, or raise one error that lists everything in the way.

    A model gives the `orders` of its text columns' levels, which other spellings then match
    loosely. Without them, each spelling is a level, in alphabetical order.
    """
    table, selection = without_text(table, selection, options)
    _refuse_faults(table, selection, options)
    # A column stays text even if its only words are in rows that are now left out.
    table = table.changed(x.as_text() for x in map(table.use, selection.used) if x.is_text)
    table = _without_gaps(table, selection, options)
    rule = "written" if orders is None else "loosely"
    encoding = Encoding((), None, table.decimal, tuple(table.columns), rule)
    features, values = [], []  # The target comes last in both.
    for column in map(table.use, selection.used):
        fills = options.missing == "mean" and column.name not in selection.required
        feature, own = _feature(column, encoding, (orders or {}).get(column.name), fills)
        features.append(feature)
        values.append(own)
    target, b = features.pop(), values.pop()
    encoding = replace(encoding, features=tuple(features), target=target)
    A = encoding.matrix(values) if values else np.empty((len(b), 0))
    gaps = {
        each.name: np.flatnonzero(np.isnan(x)) for each, x in zip(features, values, strict=True)
    }
    filled = {name: rows for name, rows in gaps.items() if len(rows)}
    return Dataset(
        tidy(A) if sp.issparse(A) else A,
        as_target(b, len(target.levels)) if target.levels else np.array(b, float),
        _described(target, options.target is None and not table.targets, selection.has_classes),
        encoding.names(),
        notes=[*table.notes, *_what_was_done(features, filled)],
        encoding=encoding,
        rows=table.rows,
        filled=filled,
    )


def without_text(
    table: Table, selection: Selection, options: ReadOptions
) -> tuple[Table, Selection]:
    """The selection less its text columns, if `options` say to drop those."""
    if options.text != "drop" or not (texts := _texts(table, selection)):
        return table, selection
    table = table.changed(notes=[f"the text columns {', '.join(map(repr, texts))} were left out"])
    return table, replace(selection, features=[x for x in selection.features if x not in texts])


def _texts(table: Table, selection: Selection) -> list[str]:
    """The features that hold text, and that the user has not called categorical."""
    return [
        x for x in selection.features if table.use(x).is_text and x not in selection.categorical
    ]


def _refuse_faults(table: Table, selection: Selection, options: ReadOptions) -> None:
    """They are reported together, so that one new command can get past them all."""
    faults = [] if selection.has_classes else _target_faults(table, selection, options)
    texts = _texts(table, selection) if options.text == "error" else []
    faults += [f"{_holds_text(table, x)}. Use --text encode or --text drop." for x in texts]
    for column in map(table.use, selection.used):
        name, gaps, infinite = repr(column.name), column.is_gap, np.isinf(column.numbers)
        if options.missing == "error" and gaps.any():
            found = f"{gaps.sum():,} empty cell(s), the first on {first_place(table.rows, gaps)}"
            remedy = f"--drop {name}" if gaps.all() else "--missing drop"
            faults.append(f"column {name} has {found}. Use {remedy} or --missing mean.")
        if infinite.any():
            where = first_place(table.rows, infinite)
            faults.append(f"column {name} is infinite on {where}. Mend or empty that cell.")
    if len(faults) > 8:
        faults = [*faults[:4], f"({len(faults) - 8} more)", *faults[-4:]]
    if faults:
        raise InputError("\n  ".join(faults))


def _target_faults(table: Table, selection: Selection, options: ReadOptions) -> list[str]:
    """A target of text will do only if it has two values, and may be encoded."""
    target = table.use(selection.target)
    if not target.is_text:
        return []
    fault = f"the target, {_holds_text(table, target.name)}."
    if len(target.levels[~target.is_gap].unique()) == 2:
        remedy = (
            "Use --loss logistic, or another --target. For the squared loss, use --text encode."
        )
        return [] if options.text == "encode" else [f"{fault} {remedy}"]
    example = next((x for x in reversed(selection.features) if not table.use(x).is_text), "NAME")
    remedy = f"Use --loss multinomial, or choose one of numbers, as in --target {example!r}."
    if options.text == "error":
        remedy += " Then keep the text with --text encode, or leave it out with --text drop."
    return [f"{fault} {remedy}"]


def _holds_text(table: Table, name: str) -> str:
    """Say that a column holds text, with an example."""
    column = table.use(name)
    words = column.words[:1]
    examples = (f", like {word!r} on {first_place(table.rows, column.is_word)}" for word in words)
    return f"column {name!r} holds text{''.join(examples)}"


def _without_gaps(table: Table, selection: Selection, options: ReadOptions) -> Table:
    """Less the rows with an empty cell that may not be filled."""
    unfilled = selection.features if options.missing == "drop" else selection.required
    every = {name: table.use(name).is_gap for name in (selection.target, *unfilled)}
    gaps = {name: rows for name, rows in every.items() if rows.any()}
    lacking = np.any([every[selection.target], *gaps.values()], axis=0)
    if not gaps:
        return table
    names = a_few(sorted(gaps, key=lambda name: -gaps[name].sum()))
    if lacking.all() and len(gaps) > 1:
        fault = f"every row has an empty cell, in {names}"
        raise InputError(f"{fault}. Use --drop, or --missing mean, or a penalty, which fills them.")
    count = f"{lacking.sum():,} row(s) with an empty cell were left out, of {len(lacking):,}"
    return table.without(lacking, Change(f"{count}. Those cells are in {names}"))


def _feature(
    column: Column, encoding: Encoding, order: Sequence[str] | None, fills: bool
) -> tuple[Feature, Array]:
    """What a model keeps of the column; and its numbers, or its levels' codes."""
    if not column.is_text:
        fill = float(np.nansum(column.numbers) / max(np.sum(~column.is_gap), 1)) if fills else None
        return Feature(column.name, fill=fill, **column.meaning._asdict()), column.numbers
    possible = sorted(column.levels[~column.is_gap].unique()) if order is None else [*order]
    codes = encoding.codes(column, possible, encoding.decimal)
    gaps, *counts = np.bincount(1 + codes, minlength=1 + len(possible)).tolist()
    seen = {level: count for level, count in zip(possible, counts, strict=True) if count}
    codes = np.append(np.cumsum(np.array(counts) > 0) - 1, -1)[codes]
    counts = [0 if level == EMPTY else count for level, count in seen.items()]
    about = {"kind": "levels", "counts": tuple(counts), "gaps": seen.get(EMPTY, gaps)}
    return Feature(column.name, tuple(seen), 0.0 if fills else None, **about), codes


def _described(target: Feature, is_default: bool, has_classes: bool) -> str:
    words = f"column {target.name!r}" + (", the last" if is_default else "")
    if target.levels and len(target.levels) == 2 and not has_classes:
        return f"{words}, as +1 for {target.levels[1]!r} and -1 for {target.levels[0]!r}"
    return words


def _what_was_done(features: Sequence[Feature], filled: dict[str, Array]) -> list[str]:
    """A note for each kind of thing, however many columns it was done to."""
    notes: list[str] = []
    if texts := {each.name: each.levels for each in features if each.levels}:
        width = sum(map(len, texts.values()))
        notes.append(f"the text of {a_few(texts)} became {width:,} column(s)")
    if names := [name for name in texts if GAPS_OR_LEVELS & set(map(str.lower, texts[name]))]:
        notes.append(f"NA or None is a level, not a gap, in {a_few(names)}")
    if gaps := {each.name: each.gaps for each in features if each.gaps}:
        count = f"{sum(gaps.values()):,} empty cell(s) of {a_few(gaps)}"
        notes.append(Change(f"{count} count as a level of their own"))
    if filled:
        count = f"{sum(map(len, filled.values())):,} empty cell(s) of {a_few(filled)}"
        notes.append(Change(f"{count} were filled with the column's mean"))
    return notes
