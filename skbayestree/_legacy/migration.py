"""Bringing the states of released formats up to date."""

import inspect

from .._estimator.persistence import FORMAT_VERSION
from .._typing import Plain
from .early_formats import from_1, from_2
from .format_3 import from_3
from .format_4 import from_4
from .format_5 import from_5


def migrate(state: Plain, kind: type) -> Plain:
    """Add what later formats have, with values that change no answer and no update."""
    version = state["format_version"]
    for step in [from_1, from_2, from_3, from_4, from_5][version - 1 :]:
        state = step(state)
    if version < FORMAT_VERSION:
        state["attributes"] = _default_parameters(kind) | state["attributes"]
    return state


def _default_parameters(kind: type) -> Plain:
    defaults = {}
    for base in reversed(kind.__mro__):
        if base.__module__.partition(".")[0] == "skbayestree" and "__init__" in vars(base):
            for name, parameter in inspect.signature(base).parameters.items():
                defaults[name] = parameter.default
    return defaults
