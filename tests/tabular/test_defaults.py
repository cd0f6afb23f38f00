"""The shortest command on a table gives the model that a careful analyst would fit."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn import linear_model, metrics, pipeline, preprocessing, svm

import ihsbench as ib

N = 240
rng = np.random.default_rng(0)
X = pd.DataFrame({"income": rng.normal(5e4, 2e4, N), "rate": rng.normal(0.05, 0.01, N)})
TABLE = X.assign(y=100 + 100 * X.rate + X.income / 4e4 + rng.normal(0, 0.5, N))
CHURN = X.assign(y=np.where(TABLE.y + rng.logistic(size=N) > 106, "left", "stayed"))


def fitted(table, **flags):
    """The model, and its warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = ib.fit(table, "y", **flags)
    return model, " ".join(str(x.message) for x in caught if x.category is ib.DataWarning)


def as_csv(table):
    table.to_csv("t.csv", index=False)
    return "t.csv"


def standardised(estimator):
    return pipeline.make_pipeline(preprocessing.StandardScaler(), estimator)


@pytest.mark.parametrize(
    ("flags", "theirs"),
    [
        ({}, linear_model.LinearRegression()),
        ({"problem": "lasso", "lam": 0.1 * N}, linear_model.Lasso(0.1, tol=1e-13)),
        ({"problem": "ridge", "lam": 50}, linear_model.Ridge(50)),
        ({"problem": "elastic-net", "lam": 0.1 * N}, linear_model.ElasticNet(0.1, tol=1e-13)),
        (
            {"problem": "elastic-net", "l1": 0.02 * N, "l1_ratio": 0.2},
            linear_model.ElasticNet(0.1, l1_ratio=0.2, tol=1e-13),
        ),
    ],
)
def test_there_is_an_intercept_and_a_penalty_is_even(flags, theirs):
    model, said = fitted(TABLE, **flags)
    np.testing.assert_allclose(model.predict(X), standardised(theirs).fit(X, TABLE.y).predict(X))
    assert not said


@pytest.mark.parametrize("given", [{}, {"lambda_fraction": 0.1}])
def test_the_lambda_of_an_elastic_net_gives_the_same_fit_when_typed(given):
    chosen = ib.fit(TABLE, problem="elastic-net", l1_ratio=0.3, **given)
    typed = ib.fit(TABLE, problem="elastic-net", l1_ratio=0.3, lam=chosen.record["lambda"])
    np.testing.assert_allclose(chosen.coefficients, typed.coefficients, rtol=1e-8)


def test_a_matrix_and_a_constraint_are_solved_as_posed():
    A, b = X.to_numpy(), TABLE.y.to_numpy()
    assert ib.fit(np.c_[A, b]).record["x"] == pytest.approx(ib.solve(A, b).x)
    assert ib.fit(TABLE, problem="nnls").record["x"] == pytest.approx(ib.solve(A, b, ib.Box(0)).x)


def test_bounds_keep_the_files_units():
    model = ib.fit(TABLE, problem="ridge", lam=1, upper={"income": 1, "rate": 33.3})
    assert model.coefficients.rate == 33.3


@pytest.mark.parametrize(("problem", "lam"), [("least-squares", None), ("ridge", 20)])
@pytest.mark.parametrize("loss", ["squared", "poisson"])
@pytest.mark.parametrize("seed", range(3))
def test_a_folds_score_is_that_of_a_fit_on_its_training_rows(problem, lam, loss, seed):
    """The columns drift, one level and the gaps of another column lie in a single fold."""
    own, fold = np.random.default_rng(seed), np.arange(90) // 30
    table = pd.DataFrame(
        {"a": own.normal(size=90) * (1 + fold) + fold, "t": own.choice([*"uv"], 90)}
    )
    table["y"] = own.poisson(np.exp(1 + 0.2 * table.a + (table.t == "u")))
    table.loc[::4, "a"], table.loc[3:6, "t"], table.loc[40:45, "t"] = np.nan, "rare", None
    flags = {"problem": problem, "lam": lam, "loss": loss, "missing": "mean"}
    means = [ib.fit(table[fold != k], **flags).predict(table[fold == k]) for k in range(3)]
    power = int(loss == "poisson")
    expected = metrics.mean_tweedie_deviance(table.y, np.concatenate(means), power=power)
    got = ib.fit(table, cv=3, shuffle=False, **flags).record["cv"]["held_out"]
    assert got == pytest.approx(expected, rel=1e-5)


def test_a_text_target_chooses_the_loss_and_the_summary_names_the_event():
    model = ib.fit(CHURN, problem="ridge", lam=1, cv=3, shuffle=False)
    theirs = standardised(linear_model.LogisticRegression(tol=1e-12)).fit(X, CHURN.y)
    np.testing.assert_allclose(model.predict_proba(X), theirs.predict_proba(X), atol=1e-6)
    auc = metrics.roc_auc_score(CHURN.y, theirs.decision_function(X))
    assert f"AUC {auc:.4f}" in repr(model) and "odds of 'stayed' against 'left'" in repr(model)
    assert model.record["cv"]["auc"] == pytest.approx(auc, abs=0.03)
    other = ib.fit(CHURN, problem="ridge", lam=1, event="Left")
    np.testing.assert_allclose(other.coefficients, -model.coefficients)
    assert list(other.predict(CHURN)) == list(model.predict(CHURN))


@pytest.mark.parametrize("labels", [[False, True], ["01", "02"], ["a", "b", "c"]])
def test_what_counts_as_a_text_target(labels):
    model = ib.fit(as_csv(X.assign(y=rng.choice(labels, N))))
    assert model.record["classes"]["labels"] == list(map(str, labels))


def test_a_class_of_one_row_is_no_error():
    labels = np.array([*CHURN.y[1:], "died"])
    for y in (labels, np.where(labels == "died", "died", "lived")):
        assert ib.fit(X.assign(y=y), problem="ridge").record["cv"]["best"] > 0


def test_spellings_of_one_label_are_one_class():
    messy = CHURN.y.where(np.arange(N) > 9, CHURN.y.str.upper() + " ")
    model, said = fitted(CHURN.assign(y=messy))
    assert "'LEFT'" in said and model.record["x"] == ib.fit(CHURN).record["x"]
    assert (
        len(ib.fit(CHURN.assign(y=messy), categorical="y", problem="ridge", lam=1).intercept) == 4
    )


@pytest.mark.parametrize(
    ("name", "values", "is_left_out"),
    [
        ("customer_id", range(N), True),
        ("IDpol", 7.0 * np.arange(N), True),
        ("PassengerId", np.arange(N) // 3, True),
        ("policy number", rng.permutation(10**5)[:N], True),
        ("studentid", rng.permutation(10**5)[:N], True),
        ("cust", range(10001, 10001 + N), True),
        ("name", [f"C{k}" for k in range(N)], True),
        ("year", range(1780, 1780 + N), False),
        ("trend", range(1, N + 1), False),
        ("week_number", range(N), False),
        ("paid", rng.permutation(10**5)[:N], False),
        ("day", pd.date_range("2024-01-01", periods=N).astype(str), False),
    ],
)
@pytest.mark.parametrize("form", [as_csv, lambda table: table])
def test_identifiers_are_left_out_unless_they_are_named(name, values, is_left_out, form):
    table = form(TABLE.assign(**{name: values}))
    model, said = fitted(table)
    assert (name not in model.coefficients) == (name in said) == is_left_out
    for key in ("include", "keep", "categorical"):
        columns = ib.fit(table, "y", problem="ridge", lam=1, **{key: name}).coefficients.index
        assert any(column.startswith(name) for column in columns)


@pytest.mark.parametrize(("name", "codes"), [("zip", ["02134", "10001"]), ("store_id", [7, 12])])
def test_codes_are_levels(name, codes):
    model = ib.fit(as_csv(TABLE.assign(**{name: rng.choice(codes, N)})), "y")
    assert list(model.coefficients.index[2:]) == [f"{name}={code}" for code in codes]


def test_gaps_are_filled_under_a_penalty_and_otherwise_dropped():
    holed = TABLE.assign(rate=TABLE.rate.where(TABLE.index > 9))
    for flags, same, words in [
        ({}, holed.dropna(), "10 row(s)"),
        ({"problem": "lasso"}, holed.fillna(holed.mean()), "10 empty cell(s) of 'rate'"),
    ]:
        model, said = fitted(holed, **flags)
        assert words in said and words in repr(model)
        if not flags:
            np.testing.assert_allclose(model.coefficients, ib.fit(same).coefficients)
    typed = ib.fit(same, problem="lasso", lam=model.record["lambda"])
    np.testing.assert_allclose(model.coefficients, typed.coefficients)


@pytest.mark.parametrize("role", ["weights", "offset", "exposure"])
def test_a_weight_or_an_offset_is_never_filled(role):
    table = pd.DataFrame({"x": [1, 2, 3, 4, 2], "w": [1, 3, None, 2, 1], "y": [1, 3, 40, 4, 1]})
    flags = {role: "w", "loss": "poisson", "problem": "ridge", "lam": 1}
    assert ib.fit(table, **flags).record["x"] == ib.fit(table.dropna(), **flags).record["x"]


def test_an_offset_and_an_exposure_add():
    table = X.assign(years=rng.uniform(1, 3, N), known=rng.normal(size=N), y=rng.poisson(3, N))
    offset = np.log(table.years) + table.known
    expected = ib.solve(X, table.y, loss="poisson", intercept=True, offset=offset)
    model = ib.fit(table.iloc[:, [2, 0, 3, 1, 4]], loss="poisson", exposure="years", offset="known")
    np.testing.assert_allclose(
        model.predict(table), np.exp(X @ expected.x + expected.intercept + offset)
    )


@pytest.mark.parametrize(
    "column",
    [
        pd.cut(rng.uniform(0, 100, N), [-np.inf, 5, 10, 20, 100]),
        rng.choice(["NA", "Gd", "Ex"], N),
        rng.choice(["?", "1.5", "2.5", "4"], N),
        rng.choice(["$1,200.50", "$7", "$35"], N),
        rng.choice(["N/A", "a", "b"], N),
    ],
)
@pytest.mark.parametrize("flags", [{}, {"problem": "ridge", "lam": 9}])
def test_a_frame_and_its_csv_give_one_model(column, flags):
    table = TABLE.assign(more=column)
    by_frame, by_file = (ib.fit(data, "y", **flags) for data in (table, as_csv(table)))
    pd.testing.assert_series_equal(by_frame.coefficients, by_file.coefficients)
    for model in (by_frame, by_file):
        for data in ("t.csv", pd.read_csv("t.csv")):
            np.testing.assert_allclose(model.predict(data), by_frame.predict(table))


def test_the_baseline_is_the_first_level_or_the_one_that_is_named():
    table = TABLE.assign(power=pd.Categorical(rng.choice([*"abc"], N), [*"bca"]))
    table.to_parquet("t.parquet")
    for data, flags, level in [
        (table, {}, "b"),
        ("t.parquet", {}, "b"),
        (table, {"baseline": "power=c"}, "c"),
    ]:
        assert list(ib.fit(data, "y", **flags).coefficients.loc[lambda x: x == 0].index) == [
            f"power={level}"
        ]


def test_an_svm_does_not_depend_on_where_a_zero_lies():
    model = ib.fit(CHURN, problem="svm", C=0.1)
    theirs = standardised(svm.LinearSVC(C=0.1, tol=1e-12, dual=False)).fit(X, CHURN.y)
    np.testing.assert_allclose(model.predict(X), theirs.decision_function(X), atol=1e-6)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [(["1.250 €", "950 €"], None), (["1.250 €", "9,50 €"], 1250), (["1.250 €", "9.5 €"], 1.25)],
)
def test_money_is_settled_by_its_own_column(cells, expected):
    as_csv(pd.DataFrame({"rent": cells * 2, "y": [2.5, 1.5, 3.5, 4.25], "z": 0.5}))
    if expected is None:
        with pytest.raises(ib.InputError, match=r"'rent'.*--decimal"):
            ib.load("t.csv")
    else:
        assert ib.load("t.csv")[0][0, 0] == expected


@pytest.mark.parametrize("name", ["t.csv", "copy.csv"])
def test_out_never_replaces_the_data(cli, name):
    cli("solve", as_csv(TABLE), "--out", "m.json")
    Path(name).write_bytes(before := Path("t.csv").read_bytes())
    X.to_csv("new.csv", index=False)
    assert "not replaced" in cli("predict", "m.json", "new.csv", "--out", name, code=2).stderr
    with pytest.raises(ib.InputError, match="not replaced"):
        ib.Model.load("m.json").save(name)
    assert Path(name).read_bytes() == before
    for _ in range(2):
        cli("predict", "m.json", "t.csv", "--out", "p.csv", *(f"--carry={x}" for x in TABLE))


def test_a_wide_table_prints_one_screen(cli):
    texts = {f"t{j}": rng.choice(["NA", "a", "b", "c"], N) for j in range(40)}
    gaps = {f"g{j}": np.where(rng.random(N) < 0.1, np.nan, rng.random(N)) for j in range(20)}
    shown = cli("solve", as_csv(TABLE.assign(**texts, **gaps)), "--target=y", "--problem=ridge")
    assert len(shown.output.splitlines()) <= 32
    assert shown.stdout.partition("(intercept)")[2].split()[1] == "rate"


@pytest.mark.parametrize(
    ("table", "flags", "message"),
    [
        (TABLE, {"event": "a"}, "two classes"),
        (CHURN, {"event": "lefd"}, "Did you mean 'left'"),
        (TABLE, {"baseline": "rate=1"}, "a column of levels"),
        (TABLE, {"problem": "lasso", "robust": True}, "standard errors"),
        (TABLE, {"problem": "lasso", "l1_ratio": 0.5}, "is for --problem elastic-net"),
        (TABLE, {"problem": "ols"}, "unknown kind"),
        (X.assign(y=[f"n{k}" for k in range(N)]), {}, "too many for classes"),
        (X.assign(y=[0.5, *[0, 1] * 119, 1]), {"loss": "logistic"}, "row 1 has 0.5"),
        (
            X.assign(y=["none yet", "none yet", *["3", "4", "5", "6"] * 59, "3", "4"]),
            {},
            "'none yet'",
        ),
    ],
)
def test_what_cannot_be_meant_is_refused(table, flags, message):
    with pytest.raises(ib.InputError, match=message):
        ib.fit(table, **flags)


MONTHS = pd.date_range("2000-01-01", periods=N, freq="MS")
DAYS, AMOUNTS = (MONTHS - pd.Timestamp(0)).days, 500 + 7 * np.arange(N)


@pytest.mark.parametrize(
    ("written", "values"),
    [
        (MONTHS.to_period("M"), DAYS),
        (MONTHS.strftime("%b %Y"), DAYS),
        (MONTHS.strftime("%Y%m%d").astype(int), DAYS),
        (pd.to_timedelta(AMOUNTS, "D"), AMOUNTS),
        ([f"{x / 10} kg" for x in AMOUNTS], AMOUNTS / 10),
        ([f"{x:,}" for x in AMOUNTS], AMOUNTS),
        ([str(x / 100) for x in AMOUNTS], AMOUNTS / 100),
    ],
)
@pytest.mark.parametrize("form", [as_csv, lambda table: table])
def test_a_quantity_is_neither_levels_nor_an_identifier(written, values, form):
    table, plain = TABLE.assign(t=written), TABLE.assign(t=values)
    model, expected = ib.fit(form(table), "y"), ib.fit(plain, "y")
    np.testing.assert_allclose(model.coefficients, expected.coefficients)
    model.save("model.json")
    found = ib.Model.load("model.json").predict(form(table[-2:]))
    np.testing.assert_allclose(found, expected.predict(plain[-2:]))


@pytest.mark.parametrize(
    ("fitted_as", "new", "fault"),
    [
        ([f"{x} kg" for x in AMOUNTS], "3 lb", "is in lb"),
        (MONTHS.strftime("%Y%m%d").astype(int), 20240231, "must hold dates"),
    ],
)
def test_new_rows_keep_to_the_unit_and_the_calendar(fitted_as, new, fault):
    with pytest.raises(ib.InputError, match=fault):
        ib.fit(TABLE.assign(t=fitted_as), "y").predict(X[:1].assign(t=new))


@pytest.mark.parametrize("form", [as_csv, lambda table: table])
def test_a_stray_word_does_not_turn_numbers_into_levels(form):
    with pytest.raises(ib.InputError, match=r"holds numbers, but .* '<5'"):
        ib.fit(form(TABLE.assign(t=["<5", *map(str, AMOUNTS[1:] % 100)])), "y")


def test_letter_case_does_not_choose_the_event():
    model = ib.fit(CHURN.replace({"left": "no", "stayed": "Yes"}))
    assert model.record["classes"]["labels"] == ["no", "Yes"]
