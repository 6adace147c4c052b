"""A Bayes tree of one level for a term: anything that a row either has or lacks, such as a word.

With the prior probability s of a split, the rows that have a term draw their labels from a
distribution of their own, with the prior Dirichlet(a p). Else they have the class shares p of all
rows. Given the term's class counts n_k, which sum to n, and the posterior probability g of a split,

    P(k | term) / p_k = 1 - g + g (n_k + a p_k) / ((n + a) p_k).

The logs of these ratios add up over a row's terms, as in naive Bayes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit, gammaln, logit

from .._codec import stored
from .._typing import Array, Floats, Table

# Counts that differ by less are equal.
ROUNDING = 1e-6
# Sorting an entry costs about as much as a pass over so many columns.
_SORTING_COST = 16


class TermPrior(NamedTuple):
    """The prior probability s of a split, and the strength a of the Dirichlet prior."""

    split: float
    strength: float


def used_columns(X: Table) -> tuple[Array, Array]:
    """List the columns of a CSR table that have entries, and each entry's place among them."""
    if X.nnz < X.shape[1] // _SORTING_COST:
        columns, places = np.unique(X.indices, return_inverse=True)
        return columns.astype(np.int64), places
    is_used = np.bincount(X.indices, minlength=X.shape[1]) > 0
    places = (np.cumsum(is_used, dtype=X.indices.dtype) - 1)[X.indices]
    return np.flatnonzero(is_used).astype(np.int64), places


def split_log_odds(counts: Table, shares: Floats, prior: TermPrior) -> Floats:
    """Compute the log posterior odds that each term is split, from its sparse counts."""
    rows = np.repeat(np.arange(counts.shape[0]), np.diff(counts.indptr))
    class_shares = shares[counts.indices]
    pseudo_counts = prior.strength * class_shares
    terms = gammaln(counts.data + pseudo_counts) - gammaln(pseudo_counts)
    terms -= counts.data * np.log(class_shares)
    totals = np.bincount(rows, counts.data, counts.shape[0])
    of_totals = gammaln(prior.strength) - gammaln(totals + prior.strength)
    return logit(prior.split) + np.bincount(rows, terms, counts.shape[0]) + of_totals


def log_ratios(counts: Table, shares: Floats, prior: TermPrior) -> tuple[Floats, Floats]:
    """Compute ln p(class | term) / p(class) from terms' counts, and the posteriors of a split."""
    log_odds = split_log_odds(counts, shares, prior)[:, None]
    dense = counts.toarray()
    totals = dense.sum(axis=1, keepdims=True)
    if_split = (dense + prior.strength * shares) / (totals + prior.strength)
    return np.log(expit(-log_odds) + expit(log_odds) * if_split / shares), expit(log_odds[:, 0])


@stored
@dataclass(frozen=True)
class TermTable:
    """Ascending names of terms, with a sparse row of numbers for each."""

    names: Array
    values: Table

    @classmethod
    def empty(cls, width: int) -> "TermTable":
        """Give a table without terms."""
        return cls(np.empty(0, np.int64), sparse.csr_matrix((0, width)))

    def at(self, names: Array) -> Table:
        """Look up rows, with zeros for unknown terms."""
        # An unknown term has no place between the two, and so an empty row.
        starts = self.values.indptr[np.searchsorted(self.names, names, "left")]
        sizes = self.values.indptr[np.searchsorted(self.names, names, "right")] - starts
        indptr = np.append(0, np.cumsum(sizes))
        entries = np.repeat(starts - indptr[:-1], sizes) + np.arange(indptr[-1])
        arrays = self.values.data[entries], self.values.indices[entries], indptr
        return sparse.csr_matrix(arrays, (len(names), self.values.shape[1]))

    def plus(self, other: "TermTable") -> "TermTable":
        """Add up two tables."""
        places = np.searchsorted(self.names, other.names)
        is_new = np.searchsorted(self.names, other.names, "right") == places
        names = np.insert(self.names, places[is_new], other.names[is_new])
        ours = np.insert(self.values.indptr, places[is_new], self.values.indptr[places[is_new]])
        n_repeats = np.diff(np.searchsorted(names, other.names), prepend=-1, append=len(names))
        theirs = np.repeat(other.values.indptr, n_repeats)
        shape = len(names), self.values.shape[1]
        held = sparse.csr_matrix((self.values.data, self.values.indices, ours), shape)
        added = sparse.csr_matrix((other.values.data, other.values.indices, theirs), shape)
        return TermTable(names, held + added)

    def minus(self, other: "TermTable") -> "TermTable":
        """Take counts away. Raises KeyError if they are not held."""
        changes = other.values.tocoo(copy=True)
        if changes.nnz:
            before = np.asarray(self.at(other.names)[changes.row, changes.col]).ravel()
            after = before - changes.data
            if (after < -ROUNDING * (1 + changes.data) - 1e-3 * before).any():
                raise KeyError("not held")
            is_gone = after < ROUNDING * np.minimum(changes.data, 1)
            changes.data = np.where(is_gone, before, changes.data)
        return self.plus(TermTable(other.names, -changes.tocsr())).without_empty_rows()

    def without_empty_rows(self) -> "TermTable":
        """Drop the terms whose numbers are all zero."""
        values = sparse.csr_matrix(self.values, copy=True)
        values.eliminate_zeros()
        values.sort_indices()
        is_held = np.diff(values.indptr) > 0
        return TermTable(self.names[is_held], values[is_held])
