"""Bringing the states of released formats up to date."""

import inspect

import numpy as np

from .._input.input_format import InputFormat
from .._tree.keys import KeyCounts
from .._typing import Plain
from .packed import deflated, keys_to_plain

_FORMAT_1_INPUTS = 5


def migrate_from_1(state: Plain, kind: type) -> Plain:
    """Add what format 2 has, with values that change no answer and no update."""
    attributes = dict(state["attributes"])
    model = state["model"]
    for base in kind.__mro__:
        if base.__module__.startswith("skbayestree.") and "__init__" in vars(base):
            for name, parameter in inspect.signature(base).parameters.items():
                attributes.setdefault(name, parameter.default)
    if model is None:
        return {"attributes": attributes, "model": None, "intake": None, "early_rows": None}
    model = model | {
        "trees": list(map(_packed_tree, model["trees"])),
        "constants": {"columns": np.empty(0, np.intp), "values": np.empty(0)},
        "categories": None,
        "presence": None,
    }
    if model["bins"] is not None:
        model["pooling"] = np.insert(model["pooling"], _FORMAT_1_INPUTS, 0.0)
        model["partitions"] = [
            cuts | {"tables": deflated(cuts["tables"])} for cuts in model["partitions"]
        ]
    intake = InputFormat().to_plain()
    return {"attributes": attributes, "model": model, "intake": intake, "early_rows": None}


def _packed_tree(tree: Plain) -> Plain:
    rows = KeyCounts(
        words=np.array(tree["words"], np.uint64, order="C"),
        lengths=np.array(tree["lengths"], np.int32),
        counts=np.array(tree["counts"], np.float64),
        group_sizes=np.array(tree["group_sizes"], np.int64),
    )
    scalars = {name: tree[name] for name in ("split_prior", "alpha", "log_base")}
    return keys_to_plain(rows) | scalars | {"peak": 0.0}
