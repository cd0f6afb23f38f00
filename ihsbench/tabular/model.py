"""`ihsbench.fit` and `ihsbench.Model`: from a table to predictions."""

import json
import logging
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ihsbench.datasets.sources import source_of
from ihsbench.errors import ConvergenceWarning, InputError, unknown
from ihsbench.files import write_text
from ihsbench.kernels.arrays import Array
from ihsbench.solvers.result import Result
from ihsbench.tables.options import ABOUT_COLUMNS, ReadOptions, from_keywords
from ihsbench.tabular import report
from ihsbench.tabular.fit import Fitted, Listener, fit_sample, read_sample
from ihsbench.tabular.predictions import Predictions, predict
from ihsbench.tabular.record import Record, Saved, read_record, record_of
from ihsbench.tabular.request import READING_KEYS, request_from

SUFFIXES = [".csv", ".json"]
_LOG = logging.getLogger("ihsbench")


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

    format : 1, or 2 with an offset or with another loss than the squared
    data, n, d, target, target_name, weights : what was fitted
    target_place : in a matrix with no names, the target's column, from 0; null if last or apart
    loss, classes : the loss; the classes' `labels`, and their `values` in the file
    offset : its `column` and `place`, whether it `is_exposure`, and its `fill`
    problem, lambda, l2, radius, lower, upper, scale, unpenalised : how. `lambda` is the weight
        that was used, however it was given or chosen.
    columns, x, intercept, baselines : the model. With several classes, each value is a list.
    encoding : the decimal mark, and each column's kind, unit, order of dates, filling, and levels
        with their counts. Without it, levels are read from the names and no gap is filled.
    r2, rmse : on the fitted rows, weighted. R² is against the mean, even with no intercept.
    deviance_explained : in their place for another loss, with `mean_deviance`, or with `log_loss`,
        `accuracy` and the share of the `commonest` class
    cv : `lambdas`, the held-out `mse` or `deviance` of each, the `best` λ, and its `held_out`
        error and `r2` or `deviance_explained`
    standard_errors, intercept_standard_error : null where a column depends on others. Gamma and
        Tweedie estimate their dispersion by Pearson's statistic. With several classes, they are
        those of up to 3,000 coefficients that sum to zero over the classes.
    status, and the rest : the fields of a `Result`, less `plan` and `trace`

    Examples
    --------
    >>> import ihsbench as ib, pandas as pd
    >>> table = pd.DataFrame({"town": ["Ely", "Rye"], "price": [1.0, 3.0]})
    >>> ib.fit(table, text="encode").predict(pd.DataFrame({"town": ["RYE"]})).round(6)
    array([3.])
    """

    def __init__(self, record: Record, result: Result | None = None) -> None:
        self.record, self.result = record, result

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
        is_json = path.suffix.lower() == ".json"
        write_text(path, self.as_json() if is_json else report.as_csv(self.record))

    def as_json(self) -> str:
        return json.dumps(self.record) + "\n"

    def __repr__(self) -> str:
        return report.as_text(self.record)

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
        return predict(Saved.of(self.record), table, options, carry)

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
        if not self.record.get("classes"):
            raise InputError("only a model of classes has probabilities. Use predict.")
        index = table.index if isinstance(table, pd.DataFrame) else None
        chances = self._logged(table, layout).probabilities
        return pd.DataFrame(chances, index, self.record["classes"]["labels"])

    def _logged(self, table: Any, layout: dict[str, Any]) -> Predictions:
        allowed = READING_KEYS - set(ABOUT_COLUMNS)
        for key in layout.keys() - allowed:
            raise unknown("option", key, sorted(allowed))
        found = self.predictions(table, from_keywords(**layout))
        for note in found.rows.notes:
            _LOG.info("%s", note)
        for doubt in found.rows.doubts:
            _LOG.warning("%s", doubt)
        return found


def fit(table: Any, target: str | None = None, **flags: Any) -> Model:
    """Fit a pandas or Polars frame, a file or a named dataset, as `ihsbench solve` does.

    The keywords are that command's flags, with `lam` for --lambda. `lower` and `upper` may also be
    a Series or a dict, by column name. The logger "ihsbench" is told how the table was read at
    level INFO, and what may make a better model at level WARNING.

    >>> import ihsbench as ib, pandas as pd
    >>> table = pd.DataFrame({"area": [1, 2, 4], "price": [3, 5, 9]})
    >>> ib.fit(table, target="price", intercept=True).coefficients.round(6).to_dict()
    {'area': 2.0}
    """
    request, listener = request_from({**flags, "target": target}), Listener(_LOG.info, _LOG.warning)
    source = source_of(table, request.reading)
    fitted = fit_sample(source.label, read_sample(source, request, listener), request, listener)
    if fitted.fit.warning:
        warnings.warn(fitted.fit.warning, ConvergenceWarning, stacklevel=2)
    return Model.of(fitted)
