"""Bringing states of the formats 1 and 2 up to format 3."""

from typing import Any

import numpy as np

from .._estimator.packed import deflated, pack_key_counts
from .._tree.keys import KeyCounts
from .._typing import Plain

# The numbers of stacking inputs in the classifier forest.
_FORMAT_1_INPUTS = 5
_FORMAT_2_INPUTS = 6
_NEW_INPUTS = 3
# For each stored class, a key that only it has, and the entries that format 3 adds.
_ADDED_IN_3: dict[str, Plain] = {
    "categories": {"calendar": []},  # both classifiers
    "pooling": {"companions": None},  # the classifier forest
    "lifts": {"is_identity": False},  # an order of categories
    "conditional": {"calendar": []},  # the regressor
    "blend": {
        "raw_boost": None,
        "score_boost": None,
        "window_width": np.inf,
        "follows_trends": False,
    },  # a continuous part
    "freedoms": {"has_gates": False},  # its mixture
    "ruler": {"far_offsets": np.array([-np.inf, np.inf])},  # its encoder of a number
    "encoders": {"category_slopes": []},  # its features
    "gap_share": {"calendar": [], "equality": None},  # a link
    "heaps": {
        "limits": None,
        "repeats": None,
        "repeat_share": 0.0,
        "printed": None,
    },  # its model of many numbers
    "chains": {"n_rows": np.inf},  # the chain
    "is_category": {"dates": [], "sees_relations": False},  # the detector
}


def from_1(state: Plain) -> Plain:
    """Give a state of format 1 the keys of format 2."""
    model = state["model"]
    if model is None:
        return state | {"intake": None, "early_rows": None}
    model = model | {
        "trees": list(map(_packed_tree, model["trees"])),
        "constants": {"columns": np.empty(0, np.intp), "values": np.empty(0)},
        "categories": None,
        "presence": None,
    }
    if "classes_" not in state["attributes"]:
        model["gaps"] = None
    if model["bins"] is not None:
        model["pooling"] = np.insert(model["pooling"], _FORMAT_1_INPUTS, 0.0)
        model["partitions"] = [
            cuts | {"tables": deflated(cuts["tables"])} for cuts in model["partitions"]
        ]
    input_format = {"schema": None, "weight_factor": 1.0, "class_factors": None}
    return state | {"model": model, "intake": input_format, "early_rows": None}


def from_2(state: Plain) -> Plain:
    """Give a state of format 2 the keys of format 3."""
    if state["model"] is None:
        return dict(state)
    return state | {
        "intake": _input_format_from_2(state["intake"]),
        "model": _model_from_2(state["model"]),
    }


def _input_format_from_2(plain: Plain) -> Plain:
    plain = dict(plain)
    if schema := plain["schema"]:
        plain["schema"] = schema | {"columns": list(map(_column_from_2, schema["columns"]))}
        names = [column["name"] for column in schema["columns"]]
        plain["other_names"] = None if all(isinstance(name, str) for name in names) else names
    return plain


def _column_from_2(column: Plain) -> Plain:
    native_type = dict(column["native_type"])
    native_type["missing_is_nan"] = native_type.pop("gaps_are_nan", False)
    added = {"spelling": None, "zone": None, "was_empty": False, "is_lenient": False}
    return column | added | {"native_type": native_type}


def _model_from_2(item: Any) -> Any:
    """Give every dict that has a certain key what format 3 adds to that class."""
    if isinstance(item, list):
        return list(map(_model_from_2, item))
    if not isinstance(item, dict):
        return item
    item = {key: _model_from_2(entry) for key, entry in item.items()}
    for key, added in _ADDED_IN_3.items():
        if key in item:
            item = added | item
    if "pooling" in item and item["bins"] is not None:
        item["pooling"] = np.insert(item["pooling"], _FORMAT_2_INPUTS, np.zeros(_NEW_INPUTS))
    return item


def _packed_tree(tree: Plain) -> Plain:
    rows = KeyCounts(
        words=np.array(tree["words"], np.uint64, order="C"),
        lengths=np.array(tree["lengths"], np.int32),
        counts=np.array(tree["counts"], np.float64),
        group_sizes=np.array(tree["group_sizes"], np.int64),
    )
    scalars = {name: tree[name] for name in ("split_prior", "alpha", "log_base")}
    return pack_key_counts(rows) | scalars | {"peak": 0.0}
