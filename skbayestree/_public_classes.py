"""Giving a class its public name, without hiding its source."""

import inspect
from typing import Any


class _Definition:
    """The attribute `__wrapped__`, which leads IPython and `inspect` to a class's own file."""

    def __init__(self, public: type) -> None:
        self.public = public
        kept = {"__module__", "__doc__", "__firstlineno__"} & vars(public).keys()
        attributes = {name: vars(public)[name] for name in kept}
        attributes["__signature__"] = inspect.signature(public)
        self.stand_in = type(public.__name__, (), attributes)

    def __get__(self, instance: Any, owner: type) -> type:
        if instance is not None or owner is not self.public:
            raise AttributeError("__wrapped__")
        return self.stand_in


def publish(public: Any, module: str) -> None:
    """Make tools that record a class, such as pickle and skops, name a module that never moves."""
    public.__wrapped__ = _Definition(public)
    public.__module__ = module
