"""A domain: the axes, their order and the depth."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._codec import stored
from ..._tree.keys import LENGTH, Keys
from ..._tree.records import pack_records, unpack_records
from ..._typing import Array, Floats, Plain, Table
from .axes import AXIS, AXIS_FIELDS
from .decoding import Decoder
from .encoding import encode, encode_distinct
from .layout import Layout

# Keys of a dense table are no larger than it is, but those of a sparse one can be.
MAX_SPARSE_KEY_BYTES = 2**31


class Encoded(NamedTuple):
    """Rows as the tree sees them, and what it does not see."""

    keys: Keys
    log_base: Floats
    outside: Array


@stored
class Domain:
    """The map from rows to keys.

    `cycle` holds indices of axes. `max_depth` is infinite for the infinite tree.
    """

    def __init__(self, axes: Array, cycle: Array, max_depth: float) -> None:
        self.axes = np.array(axes, dtype=AXIS)
        self.max_depth = float(max_depth)
        self.cycle = np.array(cycle, dtype=np.int32)
        self.layout = Layout(self.axes, self.cycle, self.max_depth)

    def __reduce__(self) -> tuple[Any, ...]:
        return Domain, (self.axes, self.cycle, self.max_depth)

    @property
    def key_bytes(self) -> int:
        """The usual size of a key."""
        return 8 * max(1, -(-self.layout.usual_length // 64))

    def encode(self, X: Table) -> Encoded:
        """Encode rows that hold one column for each axis."""
        width = self.key_bytes // 8
        if not self.layout.fixed_length:
            width = int(min(width + width // 2 + 1, len(self.axes), self.max_depth / 64 + 1))
        while True:
            if sparse.issparse(X) and 8 * width * X.shape[0] > MAX_SPARSE_KEY_BYTES:
                raise ValueError(
                    f"The keys of these {X.shape[0]:,} sparse rows would take "
                    f"{8 * width * X.shape[0] / 2**30:,.1f} GiB, and the limit is 2 GiB a call. "
                    "Set max_depth, or name fewer columns in feature_order."
                )
            words, lengths, log_base, outside = encode(self.layout, X, width)
            longest = 0 if self.layout.fixed_length else int((lengths & LENGTH).max(initial=0))
            if longest <= 64 * width:
                return Encoded(Keys(words, lengths), log_base, outside)
            width = -(-longest // 64)

    def encode_distinct(self, X: Table) -> tuple[Array, float] | None:
        """Give the keys and the total log base density of one sorted column without ties.

        Any other table, and any finite tree, gets None.
        """
        if sparse.issparse(X) or self.max_depth < np.inf or self.layout.usual_length != 64:
            return None
        return encode_distinct(self.layout, X[:, 0])

    def splitting_axes(self, words: Array, depths: Array) -> Array:
        """Find the axis that splits each cell, given as the first bits of a key."""
        return Decoder(self.layout, words, depths).splitting_axes()

    def boxes(self, words: Array, depths: Array) -> tuple[Floats, Floats]:
        """Find the lower and upper corners of cells."""
        return Decoder(self.layout, words, depths).boxes()

    def pack(self) -> Plain:
        """Describe the domain for a pickle."""
        return {
            "axes": pack_records(self.axes, AXIS_FIELDS),
            "cycle": self.cycle,
            "max_depth": self.max_depth,
        }

    @classmethod
    def unpack(cls, plain: Plain) -> "Domain":
        """Undo `pack`."""
        axes = unpack_records(plain["axes"], AXIS)
        return cls(axes, plain["cycle"], plain["max_depth"])
