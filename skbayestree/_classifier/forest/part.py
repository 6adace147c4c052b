"""What a part of the classifier forest is, and what it is given to read."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from ..._ensemble.stacking import Inputs, Stacking, WeightPrior
from ..._estimator.jobs import Jobs
from ..._estimator.member import Member
from ..._features.category_encoder import CategoryEncoder
from ..._input.batch import WeightedLabels
from ..._typing import Array, Floats, Table
from .bins import Cuts


@dataclass(frozen=True)
class Rows:
    """Some rows as they came and in bins, and what the forest shares among its parts."""

    X: Table
    ranks: Array
    categories: CategoryEncoder
    members: list[Member[Cuts]]
    log_prior: Floats


class Part(ABC):
    """A model that gives the stacking one or more named inputs.

    Its class method `fit` takes the `TrainingRows`. It gives the part, or None if the table has no
    use for it, and the inputs of the out-of-bag rows, none of which may depend on the row's own
    label. Updates add and remove counts, and never change a part in place.
    """

    @property
    @abstractmethod
    def weight_priors(self) -> Mapping[str, WeightPrior]:
        """The names of the inputs, with the priors of their weights."""

    @abstractmethod
    def inputs(self, rows: Rows, names: Collection[str], jobs: Jobs) -> Inputs:
        """Compute at least the inputs with these names."""

    def scores(self, rows: Rows, stacking: Stacking, jobs: Jobs) -> Floats | float:
        """Add up the weighted inputs. One without weight, as is common, is not computed."""
        names = [name for name in self.weight_priors if stacking.weights.get(name)]
        return stacking.weighted_sum(self.inputs(rows, names, jobs)) if names else 0.0

    def count(self, rows: Rows, labels: WeightedLabels, jobs: Jobs) -> Any:
        """Sum up rows that are to be added or removed."""
        return None

    def held_rows(self) -> Any:
        """Give the sums of all rows, in the form of `count`."""
        return None

    def plus(self, counts: Any, sign: int) -> "Part":
        """Add or remove the result of `count`. Raises KeyError if it is not held."""
        return self

    def emptied(self) -> "Part":
        """Copy everything but the rows."""
        return self
