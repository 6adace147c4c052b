"""Free text as terms: its words and marks, their pairs, and its runs of four characters.

A term either occurs in a text or not. Its number is a hash, so every batch, process and release
gives it the same one, and a later batch may bring new terms.
"""

import re
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise
from typing import Any
from zlib import crc32

import numpy as np
from scipy import sparse
from sklearn.feature_extraction import FeatureHasher

from .._codec import stored
from .._input.schema import Schema
from .._input.text.free_text import UNSPACED_LETTERS, combining_marks, normalised
from .._tree.hashing import distinct_hashes, hash_values
from .._typing import Array, Floats, Plain, Table

# Each column of text has so many numbers for words, and as many for runs of characters.
N_WORDS = 2**19
N_TERMS = 2 * N_WORDS
_RUN_LENGTH = 4
_TEXTS_AT_ONCE = 512
_LETTER = rf"[^\W{UNSPACED_LETTERS}]"
# The tokens of models up to format 5, which know only the marks of some scripts.
_EARLIER_TOKEN = re.compile(rf"(?:{_LETTER}|[\u0300-\u036f\u0900-\u0dff])+|\S")
_HASHER = FeatureHasher(N_WORDS, input_type="string", alternate_sign=False, dtype=np.float32)


@cache
def _token() -> re.Pattern[str]:
    """Match a word with its marks and zero-width joiners, or any other character with its marks."""
    marks = combining_marks()
    return re.compile(rf"{_LETTER}+(?:[{marks}\u200c\u200d]+{_LETTER}*)*|\S[{marks}]*")


def _words(text: str, token: re.Pattern[str]) -> list[str]:
    tokens = token.findall(text)
    return [*tokens, *map(" ".join, pairwise(tokens))]


def _marked_runs(texts: list[str]) -> Table:
    """Mark the runs of characters of each text. Every distinct run is hashed only once."""
    joined = "".join(f" {text} " for text in texts)
    codes = np.frombuffer(joined.encode("utf-32-le"), "<u4").astype(np.int64)
    sizes = np.array([len(text) + 2 for text in texts], np.intp)
    n_runs = np.maximum(sizes - _RUN_LENGTH + 1, 0)
    indptr = np.append(0, np.cumsum(n_runs))
    starts = np.repeat(np.cumsum(sizes) - sizes - indptr[:-1], n_runs) + np.arange(indptr[-1])
    numbers = np.empty(0, np.intp)
    if len(starts):
        letters = np.array([codes[starts + offset] for offset in range(_RUN_LENGTH)])
        _, examples, which = distinct_hashes(letters)
        runs = ([joined[start : start + _RUN_LENGTH]] for start in starts[examples].tolist())
        numbers = _HASHER.transform(runs).indices[which]
    marks = np.ones(len(numbers), np.float32)
    return sparse.csr_matrix((marks, numbers, indptr), (len(texts), N_WORDS))


def terms_of(texts: list[str], token: re.Pattern[str] | None = None) -> Table:
    """Mark the terms of each text, in a sparse row of width `N_TERMS`."""
    texts = list(map(normalised, texts))
    token = token or _token()
    blocks = []
    for start in range(0, len(texts), _TEXTS_AT_ONCE):
        block = texts[start : start + _TEXTS_AT_ONCE]
        words = _HASHER.transform(_words(text, token) for text in block)
        blocks.append(sparse.hstack([words, _marked_runs(block)], "csr"))
    terms = sparse.csr_matrix(sparse.vstack(blocks, "csr"))
    terms.sum_duplicates()
    terms.data[:] = 1
    return terms


def word_in(text: str, number: int) -> str:
    """Find the word, or pair of words, of a text that has a certain number."""
    words = _words(normalised(text), _token())
    numbers = _HASHER.transform([word] for word in words).indices
    return words[int(np.argmax(numbers == number))]


@stored
@dataclass(frozen=True)
class TextTable:
    """A checked table with text. `numbers` holds its length, and `blocks` each column's terms."""

    numbers: Floats
    columns: Array
    texts: Array  # of shape (rows, columns of text)
    blocks: list[Table]

    @classmethod
    def of(cls, numbers: Floats, schema: Schema, X: Any) -> "TextTable":
        """Find the terms of each distinct text in X once. A missing text is empty."""
        texts = []
        blocks = []
        for index in schema.text_columns.tolist():
            column = schema.columns[index]
            values = column.texts(schema.cells(X, index))
            token = _token() if column.normalises_text else _EARLIER_TOKEN
            distinct = [*values.levels, ""]
            places = np.nan_to_num(values.numbers, nan=len(distinct) - 1).astype(np.intp)
            texts.append(np.fromiter(distinct, object)[places])
            blocks.append(terms_of(distinct, token)[places])
        return cls(numbers, schema.text_columns, np.column_stack(texts), blocks)

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of rows and columns."""
        return self.numbers.shape

    @cached_property
    def terms(self) -> Table:
        """The terms of all columns, side by side."""
        return self.blocks[0] if len(self.blocks) == 1 else sparse.hstack(self.blocks, "csr")

    def __getitem__(self, rows: Any) -> "TextTable":
        blocks = [block[rows] for block in self.blocks]
        return TextTable(self.numbers[rows], self.columns, self.texts[rows], blocks)

    def followed_by(self, other: "TextTable") -> "TextTable":
        """Copy the rows of both tables into one."""
        blocks = [
            sparse.vstack(pair, "csr") for pair in zip(self.blocks, other.blocks, strict=True)
        ]
        numbers = np.vstack([self.numbers, other.numbers])
        return TextTable(numbers, self.columns, np.vstack([self.texts, other.texts]), blocks)

    def pack(self) -> Plain:
        """Describe the table for a pickle."""
        return {
            "numbers": self.numbers,
            "columns": self.columns,
            "texts": self.texts.tolist(),
            "blocks": self.blocks,
        }

    @classmethod
    def unpack(cls, plain: Plain) -> "TextTable":
        """Undo `pack`."""
        fields: Plain = plain | {"texts": np.array(plain["texts"], object)}
        return cls(**fields)


def numbers_of(X: Table) -> Table:
    """Take a table without the terms of its text."""
    return X.numbers if isinstance(X, TextTable) else X


def with_numbers(X: Table, numbers: Table) -> Table:
    """Undo `numbers_of`, perhaps with further columns."""
    return replace(X, numbers=numbers) if isinstance(X, TextTable) else numbers


def hash_texts(X: Table) -> Array:
    """Give each row 64 bits that depend on its texts alone. They are 0 if there are none."""
    if not isinstance(X, TextTable):
        return np.zeros(X.shape[0], np.uint64)
    return hash_values(np.array(list(map(_checksums, X.texts.T))).T)


def text_codes(X: TextTable, column: int) -> Floats:
    """Give equal texts of a column one number, and an empty one NaN."""
    checksums = _checksums(X.texts[:, X.columns.tolist().index(column)])
    return np.where(checksums > 0, checksums, np.nan)


def _checksums(texts: Array) -> Floats:
    # Python's own hash differs between processes.
    checksums = [crc32(text.encode(errors="replace")) + 2**32 * len(text) for text in texts]
    return np.array(checksums, float)


def hashed_cells(X: Table) -> Table:
    """Give a table of numbers in which rows are equal only if their texts are too."""
    if not isinstance(X, TextTable):
        return X
    numbers = X.numbers.copy()
    numbers[:, X.columns[0]] = hash_texts(X) >> np.uint64(12)
    return numbers


def mixed_rows(X: Table, sources: Array) -> Table:
    """Make dense rows whose cells come from the rows of X that `sources` has in their places."""
    numbers = np.take_along_axis(numbers_of(X), sources, axis=0)
    if not isinstance(X, TextTable):
        return numbers
    of_texts = sources[:, X.columns]
    blocks = [block[rows] for block, rows in zip(X.blocks, of_texts.T, strict=True)]
    return TextTable(numbers, X.columns, np.take_along_axis(X.texts, of_texts, axis=0), blocks)
