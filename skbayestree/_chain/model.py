"""The fitted chain: for each of a few orders, one link for each column."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from .._conditional.categorical_link import MAX_COMMON
from .._conditional.column_kinds import Kind, Names
from .._conditional.input_selection import choose_inputs
from .._conditional.link import Link
from .._conditional.training_data import Context
from .._estimator.jobs import Jobs, teams_of
from .._regressor.forests import Rules
from .._typing import Array, Floats, Plain

# Every task carries the table, so a wide one's links are built in so many teams.
_MAX_TASKS = 64


def random_orders(kinds: list[Kind], n_orders: int, random: np.random.Generator) -> list[Array]:
    """Draw orders, each followed by its reverse.

    Columns of many categories come first in all: they are far easier to use than to predict.
    """
    sizes = np.array([kind.n_levels if isinstance(kind, Names) else 0 for kind in kinds])
    first = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > MAX_COMMON)]
    others, orders = np.flatnonzero(sizes <= MAX_COMMON), []
    for index in range(n_orders):
        others = others[::-1] if index % 2 else random.permutation(others)
        orders.append(np.concatenate([first, others]))
    return orders


@dataclass(eq=False)  # Dask hashes the callables of its tasks.
class _Smith:
    """Makes any link from its number, in whichever process."""

    X: Floats
    counts: Floats
    n_ordered: Array
    kinds: list[Kind]
    plans: list[tuple[int, Array]]
    rules: Rules
    seed: int

    def __call__(self, team: range) -> list[Link]:
        return list(map(self._link, team))

    def _link(self, index: int) -> Link:
        (column, inputs), random = self.plans[index], np.random.default_rng([self.seed, index])
        context = Context(
            self.X[:, inputs], self.counts, self.n_ordered[inputs], self.rules, random
        )
        return Link.fit(column, inputs, self.kinds[column], self.X[:, column], context)


@dataclass
class ChainModel:
    """The density is the mean of the chains', each of which is the product of its links'."""

    chains: list[list[Link]]

    @classmethod
    def fit(
        cls, whole: Context, kinds: list[Kind], orders: list[Array], jobs: Jobs
    ) -> "ChainModel":
        """Build the links of distinct rows that are in random order."""
        plans = choose_inputs(whole.X, whole.n_ordered, orders)
        seed = int(whole.random.integers(2**63))
        smith = _Smith(whole.X, whole.counts, whole.n_ordered, kinds, plans, whole.rules, seed)
        teams = teams_of(range(len(plans)), -(-len(plans) // _MAX_TASKS))
        links = [link for team in jobs.build(smith, teams, "links") for link in team]
        return cls(
            [links[start : start + len(kinds)] for start in range(0, len(links), len(kinds))]
        )

    def log_density(self, X: Floats, jobs: Jobs) -> Floats:
        """Score a dense table."""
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

    def to_plain(self) -> Plain:
        """Describe the model for a pickle."""
        return {"chains": [[link.to_plain() for link in chain] for chain in self.chains]}

    @classmethod
    def from_plain(cls, plain: Plain) -> "ChainModel":
        """Undo `to_plain`."""
        return cls([list(map(Link.from_plain, chain)) for chain in plain["chains"]])
