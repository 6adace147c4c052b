"""Bringing states of format 4 up to format 5."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._codec import TAG
from .._typing import Plain
from .format_4_models import UnweightedSample
from .stepped_marginals import SteppedDensityModel

Conversions = dict[str, Callable[[Plain], Plain]]


def from_4(state: Plain) -> Plain:
    """Convert every stored object whose fields have changed."""
    return converted(state, _CONVERSIONS)


def converted(state: Plain, conversions: Conversions) -> Plain:
    """Convert the stored objects of some classes, from the outside in."""

    def visit(plain: Any) -> Any:
        if isinstance(plain, list):
            return list(map(visit, plain))
        if not isinstance(plain, dict):
            return plain
        if convert := conversions.get(plain.get(TAG, "")):
            plain = convert(plain)
        return {key: visit(entry) for key, entry in plain.items()}

    return state | {part: visit(state[part]) for part in ("model", "intake", "early_rows")}


def _density_forest(model: Plain) -> Plain:
    """Give the trees all the weight."""
    stack = {TAG: "Stack", "weights": np.array([1.0, 0.0]), "mixtures": []}
    return model | {TAG: SteppedDensityModel.__name__, "stack": stack, "worths": np.empty(0)}


def _with_sample(model: Plain) -> Plain:
    if model.get("sample") is None:
        return model
    return model | {"sample": {TAG: UnweightedSample.__name__, "cells": model["sample"]}}


def _regressor(model: Plain) -> Plain:
    """Make a whole second model of the continuous part for new groups."""
    model = _with_sample(model)
    conditional = model["conditional"]
    continuous = conditional["continuous"]
    if not continuous.get("for_new_groups"):
        return model
    group_column = continuous["group_column"]
    second = conditional | {"continuous": continuous["for_new_groups"]}
    return model | {
        "group_column": group_column | {"column": int(model["columns"][group_column["column"]])},
        "for_new_groups": model | {"conditional": second, "sample": None},
    }


def _continuous_part(part: Plain) -> Plain:
    return {key: part[key] for key in part.keys() - {"group_column", "for_new_groups"}}


_CONVERSIONS: Conversions = {
    "LatticeDensityModel": _density_forest,
    "ForestModel": _with_sample,
    "RegressorModel": _regressor,
    "ContinuousPart": _continuous_part,
    "UngatedContinuousPart": _continuous_part,
}
