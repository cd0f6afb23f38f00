"""scikit-learn's estimators, given their keywords as each version that we allow spells them."""

from sklearn import linear_model


def elastic_net_cv(l1_ratio=0.5, alphas=100, **options):
    is_old = (
        "n_alphas" in (usual := linear_model.ElasticNetCV().get_params()) and not usual["alphas"]
    )
    grid = {"n_alphas" if is_old and isinstance(alphas, int) else "alphas": alphas}
    return linear_model.ElasticNetCV(l1_ratio=l1_ratio, **grid, **options)


def logistic_regression(l1_ratio, **options):
    is_old = linear_model.LogisticRegression().get_params().get("penalty") == "l2"
    options |= {"penalty": "elasticnet"} if is_old and l1_ratio else {}
    return linear_model.LogisticRegression(l1_ratio=l1_ratio, **options)
