"""Bringing states of format 3, whose dicts name no class, up to format 4.

Each dict is known by a key that only its class had. Its entries are converted first.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from .._codec import SPARSE, TAG, to_plain
from .._estimator.packed import deflated_by_byte
from .._features.category_encoder import CategoryEncoder
from .._input.column_schema import ColumnSchema
from .._input.text.numbers import unit_of
from .._outliers.model import DetectorModel
from .._regressor.trees.histogram_prediction import FORK
from .._regressor.trees.linear_prediction import LINEAR_NODE
from .._regressor.trees.residual_boosting import BoostedTrees
from .._tree.records import unpack_records
from .._typing import Plain
from .format_2_models import (
    NO_LIMITS,
    UngatedContinuousPart,
    UnlimitedNumericLink,
    UnrelatedDetectorModel,
)
from .format_3_models import BroadHistogramPart, ProjectedTreeInputs
from .input_formats import DatesAsNumbersFormat, ExactColumnSchema

# The stacking inputs of the classifier forest, in the order of their weights.
_INPUT_NAMES = (
    "sharp members, geometric mean",
    "sharp members, arithmetic mean",
    "broad members, geometric mean",
    "broad members, arithmetic mean",
    "shallow members",
    "sparse columns",
    "linear model",
    "trees with best thresholds",
    "trees with random thresholds",
)
# The telling key, the class, and the keys that now have other names. The first match holds.
_CLASSES: list[tuple[str, str, dict[str, str]]] = [
    ("weight_factor", DatesAsNumbersFormat.__name__, {}),
    ("library", "Schema", {}),
    ("month_names", "TimeSpelling", {}),
    ("lifts", "CategoryOrder", {"stand_ins": "imputation_values"}),
    ("targets", "CategoryEncoder", {}),
    ("knots", "Scaler", {}),
    ("tail_masses", "MarginalDistribution", {}),
    ("laws", "Lattice", {"laws": "distributions"}),
    ("max_splits", "TreeSpecifications", {}),
    ("n_scores", "Design", {}),
    ("tables", "Cuts", {}),
    ("amounts", "LeafCounts", {}),
    ("excluded", "PresenceModel", {}),
    ("log_shares", "CategoricalModel", {}),
    ("ruler", "NumberEncoder", {"ruler": "scaler", "has_gaps": "has_missing"}),
    ("coefficients", "CategoryEffects", {}),
    (
        "category_slopes",
        "FeatureEncoder",
        {"category_slopes": "slopes", "stand_ins": "imputation_values"},
    ),
    ("tame", "TargetScales", {"tame": "winsor_limits", "law": "marginal"}),
    ("thresholds", "BoostedTrees", {}),
    ("smooth", "ConditionalModel", {"smooth": "continuous", "choice": "classifier"}),
    ("conditional", "RegressorModel", {}),
    ("slot_shares", "CalendarScale", {}),
    ("among_rare", "CategoricalLink", {"choice": "classifier"}),
    ("law", "DiscreteLink", {"law": "distribution", "choice": "classifier"}),
    ("source", "Equality", {"choice": "classifier"}),
    ("strides", "Heaping", {}),
    ("floors", "Limits", {}),
    ("discount", "Repeats", {}),
    ("chains", "ChainModel", {}),
    ("rounds", "ImputerModel", {}),
]


def from_3(state: Plain) -> Plain:
    """Give a state of format 3 the classes and keys of format 4."""
    return state | {part: _converted(state[part]) for part in ("model", "intake", "early_rows")}


def _converted(item: Any) -> Any:
    if isinstance(item, list):
        return list(map(_converted, item))
    if not isinstance(item, dict):
        return item
    item = {key: old if key == "native_type" else _converted(old) for key, old in item.items()}
    if "calendar" in item:
        parts = [_tagged("CalendarPart", **part) for part in item["calendar"]]
        item["calendar"] = _tagged("Calendar", parts=parts)
    for key, convert in _RESHAPED.items():
        if key in item:
            return convert(item)
    for key, name, new_keys in _CLASSES:
        if key in item:
            return _tagged(name, **_renamed(item, **new_keys))
    return item


def _tagged(name: str, /, **entries: Any) -> Plain:
    return entries | {TAG: name}


def _renamed(item: Plain, **new_keys: str) -> Plain:
    return {new_keys.get(key, key): entry for key, entry in item.items()}


def _picked(item: Plain, *keys: str) -> Plain:
    return {key: item[key] for key in keys}


def _column_schema(item: Plain) -> Plain:
    kind = ColumnSchema if item.pop("is_lenient") else ExactColumnSchema
    return _tagged(kind.__name__, **item)


def _detector(item: Plain) -> Plain:
    kind = DetectorModel if item.pop("sees_relations") else UnrelatedDetectorModel
    return _tagged(kind.__name__, **item)


def _boolean_spelling(item: Plain) -> Plain:
    return _tagged("BooleanSpelling", **item, takes_other_words=True)


def _number_spelling(item: Plain) -> Plain:
    least, most = item.pop("n_decimals")
    # The unit was stored in lower case, and with the point of "Rs.".
    written = unit_of(*item["positive"])
    is_written = written.casefold() == item["unit"].removesuffix(".").casefold()
    item["unit"] = written if is_written else item["unit"].removesuffix(".")
    return _tagged("NumberSpelling", **item, min_decimals=least, max_decimals=most)


def _batch(item: Plain) -> Plain:
    if isinstance(item["X"], list):
        item["X"] = _tagged(SPARSE, arrays=item["X"][:3], shape=item["X"][3])
    return _tagged("Batch", **item)


def _domain(item: Plain) -> Plain:
    return _tagged("Domain", **item | {"axes": _renamed(item["axes"], gaps="has_missing")})


def _lattice_density(item: Plain) -> Plain:
    item["constants"] = _tagged("Constants", **item["constants"])
    return _tagged("LatticeDensityModel", **_renamed(item, blueprints="specifications"))


def _keyed_model(item: Plain) -> Plain:
    pairs = zip(item["trees"], item["partitions"], strict=True)
    model = _picked(item, "columns", "bounds")
    model["members"] = [_tagged("Member", **tree, partition=partition) for tree, partition in pairs]
    if item.get("gaps") is None:
        constants = _tagged("Constants", **item["constants"])
        return _tagged("InfiniteTreeModel", **model, constants=constants)
    model["has_missing"] = item["gaps"]
    model["imputation_values"] = item["stand_ins"]
    model["categories"] = item["categories"] or to_plain(CategoryEncoder.none())
    model["calendar"] = item["calendar"]
    if item.get("bins") is None:
        return _tagged("TreeModel", **model)
    return _tagged(
        "ForestModel", **model, bins=_tagged("Bins", **item["bins"]), **_forest_parts(item)
    )


def _forest_parts(item: Plain) -> Plain:
    parts = [_tagged("MemberVotes", families=item["families"]), *(item["companions"] or [])]
    if item["presence"]:
        parts.append(item["presence"])
    weights, offsets = np.split(item["pooling"], [len(_INPUT_NAMES)])
    named = dict(zip(_INPUT_NAMES, weights.tolist(), strict=True))
    return {"parts": parts, "stacking": _tagged("Stacking", weights=named, offsets=offsets)}


def _companions(item: Plain) -> list[Plain]:
    linear = item["discriminant"]
    moments = _tagged("Moments", **_picked(linear, "counts", "sums", "products"))
    discriminant = _tagged(
        "Discriminant", **_picked(linear, "penalty", "temperature"), moments=moments
    )
    inputs = _tagged(
        ProjectedTreeInputs.__name__,
        **_picked(item, "design", "columns", "paired"),
        slopes=item["projections"]["slopes"],
    )
    pairs = zip(item["splits"], item["counts"], strict=True)
    chunks = [_tagged("GreedyTrees", **splits, counts=counts) for splits, counts in pairs]
    return [
        _tagged("LinearModel", design=item["design"], discriminant=discriminant),
        _tagged("GreedyForest", tree_inputs=inputs, chunks=chunks),
    ]


def _term_table(item: Plain) -> Plain:
    if "values" in item:  # Format 2 has a dense table.
        values = to_plain(sparse.csr_matrix(item["values"]))
    else:
        arrays = [item["entries"], item["places"], item["starts"]]
        values = _tagged(SPARSE, arrays=arrays, shape=[len(item["names"]), item["width"]])
    return _tagged("TermTable", names=item["names"], values=values)


def _target_encoder(item: Plain) -> Plain:
    means = _tagged(
        "CategoryEffects",
        **_picked(item, "column", "known"),
        features=np.empty(0, np.intp),
        coefficients=item["means"][..., None],
    )
    return _tagged("TargetEncoder", **_picked(item, "flagged", "expects_new"), means=means)


def _linear_tree(item: Plain) -> Plain:
    fields = _renamed(item["nodes"], reach="node_probability")
    item["nodes"] = deflated_by_byte(unpack_records(fields, LINEAR_NODE))
    directions = deflated_by_byte(np.asarray(item.pop("slants"), np.float32))
    return _tagged("LinearTree", **item, directions=directions)


def _histogram_tree(item: Plain) -> Plain:
    masses = np.asarray(item["masses"], np.float32)
    return _tagged(
        "HistogramTree",
        forks=deflated_by_byte(unpack_records(item["forks"], FORK)),
        masses=deflated_by_byte(masses),
        n_bins=masses.shape[1],
        n_columns=item["n_columns"],
    )


def _continuous_part(item: Plain) -> Plain:
    def linear(trees: str, boosted: str) -> Plain:
        second_stage = item[boosted] or to_plain(BoostedTrees.none())
        return _tagged("LinearPart", trees=item[trees], second_stage=second_stage)

    mixture = _renamed(item["blend"], pulls="shrinkages", freedoms="dofs")
    has_gates = mixture.pop("has_gates")
    part = _picked(item, "target", "features", "follows_trends", "gains")
    part["raw"] = linear("raw_lines", "raw_boost")
    part["scored"] = linear("scored_lines", "score_boost")
    part["histogram"] = _tagged(
        BroadHistogramPart.__name__, trees=item["histograms"], window_width=item["window_width"]
    )
    part["coefficients"] = _tagged("MixtureCoefficients", **mixture)
    if has_gates:
        return _tagged("ContinuousPart", **part)
    return _tagged(
        UngatedContinuousPart.__name__,
        **part,
        **_renamed(item["trends"], encoders="sloped_encoders"),
    )


def _link(item: Plain) -> Plain:
    if item.pop("kind") == "few" and item["body"].get("limits") is None:
        item["body"]["limits"] = to_plain(NO_LIMITS)
    return _tagged(
        "Link", **_renamed(item, gaps="missingness", gap_share="missing_share", body="value_model")
    )


def _numeric_link(item: Plain) -> Plain:
    if item["limits"] is None:
        return _tagged(
            UnlimitedNumericLink.__name__, conditional=item["conditional"], heaping=item["heaps"]
        )
    return _tagged("NumericLink", **_renamed(item, heaps="heaping"))


def _key_counts(item: Plain) -> Plain:
    parent = item.pop("parent")
    key = np.array([parent] if parent >= 0 else [], np.intp)
    pairs = {"pairs": item.pop("pairs"), "counts": item.pop("pair_counts")}
    table = _tagged("PairCounts", **pairs, n_levels=len(item["shares"]))
    item = _renamed(item, pull="shrinkage", parent_values="key_values")
    return _tagged("KeyCounts", **item, key=key, table=table)


def _date_link(item: Plain) -> Plain:
    column = _tagged(
        "DateColumn", **_picked(item, "scale", "zone", "step", "phase"), atoms=np.empty(0)
    )
    return _tagged("DateLink", column=column, conditional=item["positions"], limits=item["limits"])


# The telling keys of the classes whose entries have moved, and not only been renamed.
_RESHAPED: dict[str, Callable[[Plain], Any]] = {
    "native_type": _column_schema,
    "contamination": _detector,
    "words": _boolean_spelling,
    "n_decimals": _number_spelling,
    "n_classes": _batch,
    "cycle": _domain,
    "blueprints": _lattice_density,
    "partitions": _keyed_model,
    "discriminant": _companions,
    "names": _term_table,
    "flagged": _target_encoder,
    "slants": _linear_tree,
    "forks": _histogram_tree,
    "blend": _continuous_part,
    "gap_share": _link,
    "pull": _key_counts,
    "heaps": _numeric_link,
    "positions": _date_link,
}
