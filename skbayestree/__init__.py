"""Exact Bayesian inference on infinite trees, as scikit-learn estimators."""

from importlib.util import find_spec

if find_spec("._tree.trie", __name__) is None:
    raise ImportError(
        f"skbayestree was imported from {__path__[0]}, a source tree whose kernels are not "
        "compiled. Run `pip install .` in the checkout and start Python in another folder, or "
        "run `pip install -e .` to compile them in place."
    )

from ._chain.estimator import BayesChainDensity
from ._classifier.forest.estimator import BayesForestClassifier
from ._classifier.tree.estimator import BayesTreeClassifier
from ._comparison.two_sample import two_sample_test
from ._density.forest import BayesForestDensity
from ._density.histogram import histogram_bin_edges
from ._density.tree import BayesTreeDensity
from ._export import export_text
from ._imputer.estimator import BayesForestImputer
from ._inspection.scoring import mean_log_density
from ._inspection.shapley import shapley_values
from ._inspection.words import word_shapley_values
from ._outliers.estimator import BayesForestOutlierDetector
from ._plot.density import DensityDisplay
from ._plot.dimension import DimensionDisplay
from ._plot.height import HeightDisplay
from ._plot.predictive import PredictiveDisplay
from ._plot.shapley import ShapleyDisplay
from ._public_classes import publish as _publish
from ._regressor.distribution import PredictiveDistribution
from ._regressor.estimator import BayesForestRegressor

# The minor number is the version of the pickle format.
__version__ = "0.6.0"
__all__ = [
    "BayesChainDensity",
    "BayesForestClassifier",
    "BayesForestDensity",
    "BayesForestImputer",
    "BayesForestOutlierDetector",
    "BayesForestRegressor",
    "BayesTreeClassifier",
    "BayesTreeDensity",
    "DensityDisplay",
    "DimensionDisplay",
    "HeightDisplay",
    "PredictiveDisplay",
    "PredictiveDistribution",
    "ShapleyDisplay",
    "export_text",
    "histogram_bin_edges",
    "mean_log_density",
    "shapley_values",
    "two_sample_test",
    "word_shapley_values",
]

for _name in __all__:
    if isinstance(_public := globals()[_name], type):
        _publish(_public, __name__)
