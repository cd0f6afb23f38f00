"""`ihsbench.fit` and `ihsbench.Model`: from a table to predictions."""

import json
import logging
import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ihsbench.datasets.sources import source_of
from ihsbench.errors import Change, ConvergenceWarning, DataWarning, InputError, unknown
from ihsbench.files import printable, uncell, write_text
from ihsbench.kernels.arrays import Array
from ihsbench.solvers.result import Result
from ihsbench.tables.options import ABOUT_COLUMNS, ReadOptions, from_keywords
from ihsbench.tabular import report
from ihsbench.tabular.fit import Fitted, Listener, fit_sample, read_sample
from ihsbench.tabular.predictions import Predictions, predict
from ihsbench.tabular.record import Record, Saved, migrated, read_record, record_of
from ihsbench.tabular.request import READING_KEYS, request_from

SUFFIXES = [".csv", ".json"]
_LOG = logging.getLogger("ihsbench")
_LOG.addHandler(logging.NullHandler())  # What matters is a warning too, and is not said twice.


class Model:
    """A fitted model, which knows how its table was read. `fit` and `Model.load` make one.

    Attributes
    ----------
    coefficients : a Series by column name, or a frame with a column for each of several classes
    intercept : zero if there is none
    record : all that its JSON holds, such as `record["r2"]` and `record["lambda"]`
    result : the solver's `Result`, or None for a model that was loaded

    Notes
    -----
    The keys of the JSON, which `ihsbench solve --out` writes too:

    format : 3. Formats 1 and 2 are migrated when they are loaded.
    data, n, d, target, target_name, weights : what was fitted
    target_place : in a matrix with no names, the target's column, from 0; null if last or apart
    notes : what was left out, filled or merged
    loss, classes : the loss; the classes' `labels`, and their `values` in the file
    offsets : for each, its `column` and `place`, and whether it `is_exposure`
    problem, lambda, l1_ratio, l2, radius, lower, upper, scale, unpenalised : how. `lambda` is the
        weight that was used, however it was given or chosen.
    columns, x, intercept, baselines : the model. With several classes, each value is a list.
    spreads : the columns' standard deviations
    encoding : the decimal mark, and each column's kind, unit, order of dates, filling, and levels
        with their counts. Without it, levels are read from the names and no gap is filled.
    r2, rmse : on the fitted rows, weighted. R² is against the mean, even with no intercept.
    deviance_explained : in their place for another loss, with `mean_deviance`, or with `log_loss`,
        `accuracy`, `auc` and the share of the `commonest` class
    cv : `lambdas`, the held-out `mse` or `deviance` of each, the `best` λ, and its `held_out`
        error, `auc`, and `r2` or `deviance_explained`
    standard_errors, intercept_standard_error : null where a column depends on others. Gamma and
        Tweedie estimate their dispersion by Pearson's statistic. With several classes, they are
        those of up to 3,000 coefficients that sum to zero over the classes.
    robust, cluster, degrees_of_freedom : of those errors. The last is null except in least squares.
    status, and the rest : the fields of a `Result`, less `plan` and `trace`

    Examples
    --------
    >>> import ihsbench as ib, pandas as pd
    >>> table = pd.DataFrame({"town": ["Ely", "Rye"], "price": [1.0, 3.0]})
    >>> ib.fit(table).predict(pd.DataFrame({"town": ["RYE"]})).round(6)
    array([3.])
    """

    def __init__(self, record: Record, result: Result | None = None) -> None:
        self.record, self.result = migrated(record), result

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickled model may have a record of an earlier format."""
        vars(self).update(state, record=migrated(state["record"]))

    @classmethod
    def of(cls, fitted: Fitted) -> "Model":
        return cls(record_of(fitted), fitted.fit.result)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Model":
        """From the JSON of `save`, or of `ihsbench solve --out`."""
        return cls(read_record(Path(path)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """The model as .json, or only its coefficients as .csv."""
        path = Path(path)
        if path.suffix.lower() not in SUFFIXES:
            raise InputError(f"the file must end in {' or '.join(SUFFIXES)}, not {path.name!r}")
        self.refuse_to_replace_data(path)
        is_json = path.suffix.lower() == ".json"
        write_text(path, self.as_json() if is_json else report.as_csv(self.record))

    def refuse_to_replace_data(self, path: Path) -> None:
        """Raise if the file has the name of the data that was fitted, or its columns."""
        if not path.is_file():
            return
        with path.open(encoding="utf-8", errors="replace") as file:
            header = file.readline(2**20)
        encoding = Saved.model_validate(self.record).encoding_for([])
        names = [each.name for each in (*encoding.features, encoding.target) if each]
        is_ours = header.startswith(('{"format"', "column,coefficient")) or ",prediction" in header
        has_columns = not is_ours and set(re.split(r'\s*[",;\t|\ufeff]\s*', header.strip())) >= set(
            names
        )
        if has_columns or uncell(printable(path.resolve().name)) == self.record.get("data"):
            fault = f"{path} holds data like that which the model was fitted on"
            raise InputError(f"{fault}, so it is not replaced. Choose another name.")

    def summary(self) -> pd.DataFrame:
        """A row for the intercept and for each column, by name.

        It has the `coefficient`. With no penalty or constraint, its `standard_error`, its 95%
        interval from `ci_low` to `ci_high`, and its `p_value` follow. With the logistic loss or a
        log link, `exp_coefficient` is the factor on the odds or the mean.
        """
        return report.summary(self.record)

    def as_json(self) -> str:
        return json.dumps(self.record) + "\n"

    def __repr__(self) -> str:
        return report.as_text(self.record, with_notes=True)

    @property
    def coefficients(self) -> pd.Series | pd.DataFrame:
        x, names = np.array(self.record["x"], float), self.record["columns"]
        if x.ndim == 2:
            return pd.DataFrame(x, names, self.record["classes"]["labels"])
        return pd.Series(x, names, name="coefficient")

    @property
    def intercept(self) -> Any:
        return np.array(self.record.get("intercept") or 0.0)[()]

    def predictions(
        self, table: Any, options: ReadOptions, carry: Sequence[str] = ()
    ) -> Predictions:
        return predict(Saved.model_validate(self.record), table, options, carry)

    def predict(self, table: Any, **layout: Any) -> Array:
        """For each row of a frame or a file, in order: its mean, or its likeliest class.

        A row with a gap that the model cannot fill gets NaN, or None among labels of text. `layout`
        takes the flags of `ihsbench predict`, such as `delimiter` and `dates`.
        """
        found = self._logged(table, layout)
        classes, encoding = found.model.classes, found.model.encoding
        if not classes:
            return found.means
        is_text = encoding and encoding.target and encoding.target.levels
        return found.classes(*((classes.labels, None) if is_text else (classes.values, np.nan)))

    def predict_proba(self, table: Any, **layout: Any) -> pd.DataFrame:
        """For a classifier: a column for each class."""
        if self.record.get("loss") not in ("logistic", "multinomial"):
            raise InputError("only a model of classes has probabilities. Use predict.")
        index = table.index if isinstance(table, pd.DataFrame) else None
        chances = self._logged(table, layout).probabilities
        return pd.DataFrame(
            chances, index, (self.record["classes"] or {}).get("labels", ["0", "1"])
        )

    def _logged(self, table: Any, layout: dict[str, Any]) -> Predictions:
        allowed = READING_KEYS - set(ABOUT_COLUMNS)
        for key in layout.keys() - allowed:
            raise unknown("option", key, sorted(allowed))
        found = self.predictions(table, from_keywords(**layout))
        _tell([*found.rows.notes, *map(Change, found.rows.doubts)], stacklevel=4)
        return found


def fit(table: Any, target: str | None = None, **flags: Any) -> Model:
    """Fit a pandas or Polars frame, a file or a named dataset, as `ihsbench solve` does.

    The keywords are that command's flags, with `lam` for --lambda and `scale=False` for --no-scale.
    `lower`, `upper` and `baseline` may also be dicts, by column name. Whatever is left out, filled
    or merged gives a `DataWarning`. The logger "ihsbench" has the routine notes, at level INFO.

    >>> import ihsbench as ib, pandas as pd
    >>> table = pd.DataFrame({"area": [1, 2, 4], "price": [3, 5, 9]})
    >>> ib.fit(table, "price").coefficients.round(6).to_dict()
    {'area': 2.0}
    """
    request, notes = request_from({**flags, "target": target}), list[str]()
    source, listener = source_of(table, request.reading), Listener(notes.append)
    fitted = fit_sample(source.label, *read_sample(source, request, listener), listener)
    _tell(notes, stacklevel=3)
    if fitted.fit.warning:
        warnings.warn(fitted.fit.warning, ConvergenceWarning, stacklevel=2)
    return Model.of(fitted)


def _tell(notes: list[str], stacklevel: int) -> None:
    for note in notes:
        _LOG.log(logging.WARNING if isinstance(note, Change) else logging.INFO, "%s", note)
        if isinstance(note, Change):
            warnings.warn(str(note), DataWarning, stacklevel=stacklevel)
