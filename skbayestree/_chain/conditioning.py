"""Draws given some of the columns, by importance sampling.

A proposal takes the given values, and draws the other columns up to the last given one. Its weight
is the density of the given values under their links. For each distinct condition, proposals are
added until their effective number is well above the number of rows that are wanted. Those rows are
then picked without replacement, and their remaining columns are drawn.
"""

from dataclasses import dataclass

import numpy as np

from .._conditional.link import Link
from .._tree.hashing import hash_values
from .._typing import Array, Floats

# A condition wants so many effective proposals for each of its rows, and so many more.
_EFFECTIVE_PER_ROW = 1.5
_EFFECTIVE_EXTRA = 12
# All conditions together get at most so many proposals for each row, and so many more.
_PROPOSALS_PER_ROW = 300
_PROPOSALS_EXTRA = 50_000
_PROPOSALS_AT_ONCE = 2**15


@dataclass
class ConditionalDraws:
    """The rows, and for each its condition's log probability and whether it was served well."""

    table: Floats
    log_probabilities: Floats
    is_well_served: Array


def draw_given(
    chains: list[list[Link]], columns: Array, values: Floats, random: np.random.Generator
) -> ConditionalDraws:
    """Draw a row for each row of `values`, in the order that reaches the given columns soonest."""
    ends = [
        max(i for i, link in enumerate(chain) if link.column in columns) + 1 for chain in chains
    ]
    chain = chains[int(np.argmin(ends))]
    head = chain[: min(ends)]
    _, firsts, conditions, wanted = np.unique(
        hash_values(values), return_index=True, return_inverse=True, return_counts=True
    )
    templates = np.full((len(firsts), len(chain)), np.nan)
    templates[:, columns] = values[firsts]
    pool = _Pool(wanted, len(chain))
    # Where the given columns come first, all proposals weigh the same.
    is_direct = len(head) == len(columns)
    enough = wanted if is_direct else _EFFECTIVE_PER_ROW * wanted + _EFFECTIVE_EXTRA
    budget = _PROPOSALS_PER_ROW * len(values) + _PROPOSALS_EXTRA
    more = np.ceil(enough).astype(np.intp)
    while more.any():
        owners = np.repeat(np.arange(len(wanted)), more)
        for start in range(0, len(owners), _PROPOSALS_AT_ONCE):
            block_owners = owners[start : start + _PROPOSALS_AT_ONCE]
            pool.add(
                block_owners, *_propose(head, columns, templates[block_owners], random), random
            )
        shortfall = np.where(pool.effective < 0.999 * enough, 1.1 * enough / pool.effective - 1, 0)
        needed = pool.n_proposals * np.minimum(shortfall, 8)
        left = max(budget - pool.n_proposals.sum(), 0)
        more = np.ceil(needed * min(left / (needed.sum() or 1), 1)).astype(np.intp)
    table = np.empty((len(values), len(chain)))
    table[np.lexsort((random.random(len(values)), conditions))] = pool.rows
    for link in chain[len(head) :]:
        table[:, link.column] = link.draw(table, random)
    log_probabilities = pool.log_sums - np.log(pool.n_proposals)
    return ConditionalDraws(
        table, log_probabilities[conditions], (pool.effective >= enough / 3)[conditions]
    )


def _propose(
    head: list[Link], columns: Array, rows: Floats, random: np.random.Generator
) -> tuple[Floats, Floats]:
    log_weights = np.zeros(len(rows))
    for link in head:
        if link.column in columns:
            log_weights += link.log_density(rows)
        else:
            rows[:, link.column] = link.draw(rows, random)
    return rows, np.maximum(log_weights, -1e4)


class _Pool:
    """For each condition in turn, the proposals with the highest priorities so far."""

    def __init__(self, wanted: Array, n_columns: int) -> None:
        self.wanted = wanted
        self.rows = np.empty((0, n_columns))
        self.owners = np.empty(0, np.intp)
        self.priorities = np.empty(0)
        self.n_proposals = np.zeros(len(wanted))
        self.log_sums = np.full(len(wanted), -np.inf)
        self.log_squares = np.full(len(wanted), -np.inf)

    @property
    def effective(self) -> Floats:
        """The effective number of each condition's proposals."""
        return np.exp(2 * self.log_sums - self.log_squares)

    def add(
        self, owners: Array, rows: Floats, log_weights: Floats, random: np.random.Generator
    ) -> None:
        """Take proposals. A weight over an exponential draw picks one row in proportion to weights.

        For many rows, a weight over a uniform draw comes closer to that.
        """
        np.add.at(self.n_proposals, owners, 1)
        np.logaddexp.at(self.log_sums, owners, log_weights)
        np.logaddexp.at(self.log_squares, owners, 2 * log_weights)
        uniform = 1 - random.random(len(owners))
        divisors = np.where(self.wanted[owners] > 1, uniform, 1e-300 - np.log(uniform))
        priorities = np.append(self.priorities, log_weights - np.log(divisors))
        owners = np.append(self.owners, owners)
        order = np.lexsort((-priorities, owners))
        ranks = np.arange(len(order)) - np.searchsorted(owners[order], owners[order])
        kept = order[ranks < self.wanted[owners[order]]]
        self.rows = np.vstack([self.rows, rows])[kept]
        self.owners = owners[kept]
        self.priorities = priorities[kept]
