"""A scorer of predictive densities."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import DensityMixin
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest

from .._input.labels import check_numbers
from .._input.weights import check_weights


def final_step(estimator: Any, X: Any, *, takes_densities: bool = False) -> tuple[Any, Any]:
    """Find the model in pipelines and searches, and the rows as it would be given them."""
    while not hasattr(estimator, "predict_distribution"):
        if takes_densities and isinstance(estimator, DensityMixin):
            break
        if isinstance(estimator, Pipeline):
            X = estimator[:-1].transform(X) if len(estimator) > 1 else X
            estimator = estimator[-1]
        elif isinstance(estimator, FrozenEstimator):
            estimator = estimator.estimator
        elif hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        else:
            raise TypeError(
                f"{type(estimator).__name__} has no predict_distribution. Pass a fitted "
                "BayesForestRegressor, or a pipeline or search that ends in one. It needs no "
                "transformed target." + " A density is fine too." * takes_densities
            )
    return estimator, X


def mean_log_density(
    estimator: Any, X: ArrayLike, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
) -> float:
    """Score a regressor by the mean log density of the true values, or a density by that of X.

    Pass it as `scoring` to `cross_val_score` or `GridSearchCV`. With metadata routing, it always
    requests `sample_weight`.

    Parameters
    ----------
    estimator : estimator
        A fitted density, a regressor with `predict_distribution`, or a pipeline or search that ends
        in one. A pipeline's density is that of the transformed rows.
    X : {array-like, sparse matrix, data frame} of shape (n_samples, n_features)
        The rows.
    y : array-like of shape (n_samples,), default=None
        Their true values, which a density does not need.
    sample_weight : array-like of shape (n_samples,), default=None
        The weight of each row in the mean.

    Returns
    -------
    score : float
        In nats a row. Greater is better.
    """
    model, rows = final_step(estimator, X, takes_densities=True)
    if isinstance(model, DensityMixin):
        logs = model.score_samples(rows)
    else:
        distribution = model.predict_distribution(rows)
        logs = distribution.logpdf(check_numbers(y, np.shape(rows)[0], "mean_log_density"))
    weights = check_weights(sample_weight, len(logs))
    is_counted = slice(None) if weights is None else weights > 0
    return float(
        np.average(logs[is_counted], weights=None if weights is None else weights[is_counted])
    )


def _request_weights() -> MetadataRequest:
    request = MetadataRequest(owner="mean_log_density")
    request.score.add_request(param="sample_weight", alias=True)
    return request


# With metadata routing, scikit-learn passes weights only to a scorer that asks for them. Without
# it, a search over several metrics calls the second hook of every scorer.
vars(mean_log_density).update(
    get_metadata_routing=_request_weights, _accept_sample_weight=lambda: True
)
