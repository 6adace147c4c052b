"""The one codec between fitted states and the plain data of a pickle.

An instance of a `stored` dataclass becomes a dict of its fields, with its name under "class". A
field that the dict lacks takes its default. A class whose fields are large, or follow from others,
has the methods `pack` and `unpack` instead.
"""

from dataclasses import fields
from functools import cache
from typing import Any, TypeVar, get_origin

import numpy as np
from scipy import sparse

Class = TypeVar("Class", bound=type)

TAG = "class"
SPARSE = "sparse matrix"
_CLASSES: dict[str, Any] = {}


def stored(kind: Class) -> Class:
    """Let pickles hold a class. Its name, and those of its fields, are then part of the format."""
    if _CLASSES.setdefault(kind.__name__, kind).__module__ != kind.__module__:
        raise TypeError(f"Two stored classes are named {kind.__name__}.")
    return kind


def to_plain(item: Any) -> Any:
    """Describe a state. Equal states get one form, so that a model's hash survives its pickle."""
    if isinstance(item, np.ndarray):
        return item.ravel().reshape(item.shape) if item.size else np.zeros(item.shape, item.dtype)
    if isinstance(item, np.generic):
        return item.item()
    if item is None or isinstance(item, str | int | float):
        return item
    if isinstance(item, list | tuple):
        return list(map(to_plain, item))
    if isinstance(item, dict):
        return {key: to_plain(entry) for key, entry in item.items()}
    if sparse.issparse(item):
        arrays = [item.data, item.indices.astype(np.int32), item.indptr.astype(np.int64)]
        return to_plain({TAG: SPARSE, "arrays": arrays, "shape": item.shape})
    name = type(item).__name__
    if name not in _CLASSES:
        raise TypeError(f"{name} is no stored class.")
    if hasattr(item, "pack"):
        return {TAG: name} | to_plain(item.pack())
    return {TAG: name} | {field.name: to_plain(getattr(item, field.name)) for field in fields(item)}


def from_plain(plain: Any) -> Any:
    """Undo `to_plain`."""
    if isinstance(plain, list):
        return list(map(from_plain, plain))
    if not isinstance(plain, dict):
        return plain
    entries = {key: from_plain(entry) for key, entry in plain.items() if key != TAG}
    if TAG not in plain:
        return entries
    if plain[TAG] == SPARSE:
        matrix = sparse.csr_matrix(tuple(entries["arrays"]), entries["shape"], copy=True)
        matrix.check_format()
        return matrix
    kind = _CLASSES[plain[TAG]]
    if hasattr(kind, "unpack"):
        return kind.unpack(entries)
    for name in _tuple_fields(kind) & entries.keys():
        entries[name] = tuple(entries[name])
    return kind(**entries)


@cache
def _tuple_fields(kind: Any) -> set[str]:
    return {field.name for field in fields(kind) if get_origin(field.type) is tuple}
