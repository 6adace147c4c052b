"""The fitted chain: for each of a few orders, one link for each column.

The density is the mean over the orders o of prod_j p(x_o(j) | x_o(1), ..., x_o(j - 1)).
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import logsumexp

from .._codec import stored
from .._conditional.categorical_link import MAX_COMMON
from .._conditional.column_kinds import CategoricalColumn
from .._conditional.input_selection import choose_inputs
from .._conditional.key_search import after_their_keys
from .._conditional.link import Link, LinkTarget
from .._conditional.link_building import build_links
from .._conditional.training_data import TrainingData
from .._domain.matching import KnownValues, matched_table
from .._estimator.jobs import Jobs
from .._input.column_types import DATE
from .._typing import Array, Floats


def random_orders(
    table: Floats, targets: list[LinkTarget], n_orders: int, random: np.random.Generator
) -> list[Array]:
    """Draw orders, each followed by its reverse.

    Columns of many categories, and then dates, come first in all: they are far easier to use than
    to predict. Other columns come after the keys that decide them.
    """
    sizes = np.array(
        [t.kind.n_levels if isinstance(t.kind, CategoricalColumn) else 0 for t in targets]
    )
    is_date = np.array([target.column_type.kind == DATE for target in targets])
    sizes[is_date] = MAX_COMMON + 1
    first = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > MAX_COMMON)]
    others = np.flatnonzero(sizes <= MAX_COMMON)
    keys = [target.keys for target in targets]
    n_values = np.array([len(np.unique(table[:, column])) for column in others])
    movable = others[np.argsort(-n_values, kind="stable")]
    orders = []
    for index in range(n_orders):
        others = others[::-1] if index % 2 else random.permutation(others)
        orders.append(after_their_keys(np.concatenate([first, others]), keys, movable))
    return orders


@stored
@dataclass
class ChainModel:
    """The density is the mean of the chains', each of which is the product of its links'."""

    chains: list[list[Link]]
    n_rows: float
    repeated_values: list[KnownValues] = field(default_factory=list)

    @classmethod
    def fit(
        cls, whole: TrainingData, targets: list[LinkTarget], orders: list[Array], jobs: Jobs
    ) -> "ChainModel":
        """Build the links of distinct rows that are in random order."""
        plans = choose_inputs(whole.X, whole.types, orders, [target.keys for target in targets])
        links = build_links(whole, targets, plans, jobs)
        return cls(
            [links[start : start + len(targets)] for start in range(0, len(links), len(targets))],
            float(whole.counts.sum()),
            whole.repeated_values(),
        )

    def log_density(self, X: Floats, jobs: Jobs) -> Floats:
        """Score a dense table."""
        X = matched_table(X, self.repeated_values)
        of_chains = [
            sum(jobs.in_threads(lambda link: link.log_density(X), chain, len(X)))
            for chain in self.chains
        ]
        return logsumexp(of_chains, axis=0) - np.log(len(of_chains))

    def draw(self, n_rows: int, random: np.random.Generator) -> Floats:
        """Draw each row from one of the chains, column by column."""
        table = np.empty((n_rows, len(self.chains[0])))
        picks = random.integers(len(self.chains), size=n_rows)
        for index in np.unique(picks):
            rows = table[picks == index]
            for link in self.chains[index]:
                rows[:, link.column] = link.draw(rows, random)
            table[picks == index] = rows
        return table
