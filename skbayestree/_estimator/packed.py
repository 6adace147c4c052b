"""Small plain forms of arrays and of a tree's keys. They are part of the pickle format."""

import zlib

import numpy as np
from numpy.typing import DTypeLike

from .._tree.keys import KeyCounts
from .._tree.packing import pack_keys, unpack_keys
from .._typing import Array, Plain


def deflated(values: Array) -> Plain:
    """Compress numbers that are not negative, in the narrowest type that holds them."""
    if (largest := values.max(initial=0)) < 2**32:
        narrow = values.astype(np.min_scalar_type(int(largest)))
        values = narrow if (narrow == values).all() else values
    values = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
    strategy = zlib.Z_RLE if values.itemsize == 1 else zlib.Z_DEFAULT_STRATEGY
    packer = zlib.compressobj(level=1, strategy=strategy)
    data = packer.compress(values.ravel().data) + packer.flush()
    return {"type": values.dtype.str, "data": np.frombuffer(data, np.uint8)}


def inflated(plain: Plain, kind: DTypeLike) -> Array:
    """Undo `deflated`, giving a flat array that may be written to."""
    try:
        data = zlib.decompress(np.ascontiguousarray(plain["data"]).data)
    except zlib.error as error:
        raise ValueError(str(error)) from None
    return np.frombuffer(data, plain["type"]).astype(kind)


def pack_key_counts(rows: KeyCounts) -> Plain:
    """Pack sorted keys and their counts."""
    shared, stream = pack_keys(rows.words, rows.lengths)
    return {
        "width": rows.words.shape[1],
        "shared": deflated(shared),
        "stream": stream,
        "lengths": deflated(rows.lengths),
        "counts": deflated(rows.counts),
        "group_sizes": rows.group_sizes,
    }


def unpack_key_counts(plain: Plain) -> KeyCounts:
    """Undo `pack_key_counts`."""
    shared = inflated(plain["shared"], np.int32)
    lengths = inflated(plain["lengths"], np.int32)
    # Stored arrays may be byte-swapped or, in a memory map, not aligned.
    words = unpack_keys(shared, np.array(plain["stream"], np.uint64), lengths, plain["width"])
    sizes = np.array(plain["group_sizes"], np.int64)
    return KeyCounts(words, lengths, inflated(plain["counts"], float), sizes)


def deflated_by_byte(values: Array) -> Plain:
    """Compress floats or records. The bytes at one place in each are alike, and go together."""
    values = np.ascontiguousarray(values, values.dtype.newbyteorder("<")).ravel()
    return deflated(values.view(np.uint8).reshape(-1, values.itemsize).T)


def inflated_by_byte(plain: Plain, kind: DTypeLike) -> Array:
    """Undo `deflated_by_byte`, giving a flat array."""
    kind = np.dtype(kind)
    planes = inflated(plain, np.uint8).reshape(kind.itemsize, -1)
    return planes.T.ravel().view(kind.newbyteorder("<")).astype(kind)
