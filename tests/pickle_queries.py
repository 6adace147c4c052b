"""Every public query of a model, as arrays that a fixture can record."""

import inspect

import numpy as np
from sklearn.base import is_classifier, is_regressor
from support import answers

import skbayestree

LEVELS = np.array([0.001, 0.1, 0.5, 0.9, 0.999])
N_EXPLAINED = 3
AT_VALUES = "pdf", "logpdf", "cdf", "logcdf", "sf", "logsf"


def of_density(model, X):
    found = {
        "posterior_moment": model.posterior_moment(X, 1.5),
        "posterior_std": model.posterior_std(X),
        "credible_interval": [model.credible_interval(X, level) for level in (0.5, 0.95)],
        "sample_density": model.sample_density(X, 8, random_state=0),
        "expected_height": model.expected_height(X),
        "height_variance": model.height_variance(X),
        "mean_height": model.mean_height(),
        "dimension_distribution": model.dimension_distribution(40),
        "cdf": model.cdf(X),
    }
    region = model.highest_density_region(0.8)
    found["highest_density_region"] = region.log_density
    if model.n_features_in_ == 1:
        found["highest_density_region intervals"] = region.intervals
        found["ppf"] = model.ppf(LEVELS)
    if hasattr(model, "map_cells"):
        found["expected_entropy"] = model.expected_entropy()
        found |= {f"map_cells {name}": values for name, values in model.map_cells().items()}
    return found


def of_distribution(distribution, y):
    found = {name: getattr(distribution, name)() for name in ("mean", "median", "std", "var")}
    found |= {name: getattr(distribution, name)(y) for name in AT_VALUES}
    found["ppf"] = distribution.ppf(LEVELS[:, None])
    found["isf"] = distribution.isf(LEVELS[:, None])
    found["support"] = distribution.support()
    found["interval"] = distribution.interval(0.9)
    found["rvs"] = distribution.rvs(random_state=0)
    return {f"predict_distribution {name}": values for name, values in found.items()}


def of_explanations(model, X):
    rows = X[:N_EXPLAINED]
    reasons = skbayestree.shapley_values(model, rows, X, n_permutations=4, random_state=0)
    found = {"shapley_values": reasons["values"]}
    if "text" in model.feature_types_:
        words = skbayestree.word_shapley_values(model, rows, n_permutations=4, random_state=0)
        found["word_shapley_values"] = np.concatenate([text["values"] for text in words])
    return found


def every_query(model, X, y, held):
    """Ask about the new rows X with the targets y, and about the training rows `held`.

    Each name starts with the method, function or attribute that gave the answer.
    """
    takes_only_rows = (
        "predict predict_proba predict_log_proba predict_joint_log_proba score_samples "
        "decision_function explain"
    )
    names = [name for name in takes_only_rows.split() if hasattr(model, name)]
    found = {name: getattr(model, name)(X) for name in names}
    for name, value in inspect.getmembers(
        model, lambda value: isinstance(value, np.ndarray | float)
    ):
        if name.endswith("_") and np.asarray(value).dtype.kind in "if":
            found[name] = value
    if hasattr(model, "stacking_weights_"):
        found["stacking_weights_"] = list(model.stacking_weights_.values())
    if hasattr(model, "score"):
        found["score"] = model.score(X, y)
    if hasattr(model, "cdf"):
        found |= of_density(model, X)
        found["loo_score_samples"] = model.loo_score_samples(held)
    if is_regressor(model):
        found |= of_distribution(model.predict_distribution(X), y)
    if is_regressor(model) or is_classifier(model):
        found |= of_explanations(model, X)
    if hasattr(model, "sample"):
        draws = model.sample(len(y), random_state=0)
        found["sample"] = draws if isinstance(draws, np.ndarray) else answers(model, draws)
    if hasattr(model, "orders_"):
        given = {0: np.asarray(X)[0, 0]}
        found["sample given"] = model.sample(len(y), random_state=0, given=given)
    if hasattr(model, "transform"):
        found["transform"] = model.transform(X)
    if hasattr(model, "offset_"):
        found["score_samples of held rows"] = model.score_samples(held)
    if hasattr(model, "feature_order_"):
        found["export_text"] = list(skbayestree.export_text(model).encode())
        found["export_text max_rules"] = list(skbayestree.export_text(model, max_rules=3).encode())
    return {name: np.array(values, float) for name, values in found.items()}
