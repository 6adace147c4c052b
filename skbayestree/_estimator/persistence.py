"""The versioned state in a pickle. docs/architecture.md describes the format."""

import copyreg
import hashlib
import pkgutil
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .._typing import Plain

FORMAT_VERSION = 1
_PACKAGE = __name__.partition(".")[0]


class Storable(Protocol):
    """A fitted state."""

    def to_plain(self) -> Plain:
        """Describe the state by plain data."""


@dataclass(frozen=True)
class _PublicClass:
    """Stands for a class, and is pickled as its public name, so that modules are free to move."""

    kind: type

    def __call__(self) -> Any:
        return self.kind()

    def __reduce__(self) -> tuple[Any, ...]:
        return pkgutil.resolve_name, (f"{_PACKAGE}:{self.kind.__name__}",)


def constructor_of(kind: type) -> tuple[Callable[..., Any], tuple[Any, ...]]:
    """Tell pickle how to make a blank estimator. A user's subclass goes by its own name."""
    if getattr(sys.modules[_PACKAGE], kind.__name__, None) is kind:
        return _PublicClass(kind), ()
    return vars(copyreg)["__newobj__"], (kind,)


def fingerprint(plain: Any) -> str:
    """Hash plain data in a way that does not depend on the machine."""
    digest = hashlib.sha256()

    def feed(item: Any) -> None:
        if isinstance(item, dict):
            item = [[key, item[key]] for key in sorted(item)]
        if isinstance(item, list):
            digest.update(b"[%d" % len(item))
            for entry in item:
                feed(entry)
        elif isinstance(item, str) or item is None:
            digest.update(repr(item).encode())
        else:
            array = np.asarray(item)
            array = array.astype(
                "<f8" if array.ndim == 0 else array.dtype.newbyteorder("<"), copy=False
            )
            digest.update(f"{array.dtype.str}{array.shape}".encode())
            digest.update(np.ascontiguousarray(array).ravel().view(np.uint8).data)

    feed(plain)
    return digest.hexdigest()


def dump_state(attributes: dict[str, Any]) -> Plain:
    """Turn an estimator's attributes into its state."""
    attributes = dict(attributes)
    model = attributes.pop("_model", None)
    plain = None if model is None else model.to_plain()
    return {
        "format_version": FORMAT_VERSION,
        "attributes": attributes,
        "model": plain,
        "checksum": fingerprint([_outline(attributes), plain]),
    }


def load_state(state: Any, from_plain: Callable[[Plain], Storable]) -> dict[str, Any]:
    """Turn a state back into attributes, or raise ValueError."""
    version = state.get("format_version") if isinstance(state, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ValueError(
            f"This pickle has format version {version}, and this release of skbayestree reads up "
            f"to version {FORMAT_VERSION}. Upgrade skbayestree."
        )
    try:
        if version != FORMAT_VERSION:
            raise ValueError("it has no known format version")
        attributes, plain = dict(state["attributes"]), state["model"]
        if fingerprint([_outline(attributes), plain]) != state["checksum"]:
            raise ValueError("its checksum does not match")
        if plain is not None:
            attributes["_model"] = from_plain(plain)
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError) as error:
        raise ValueError(
            f"This pickle is damaged ({error}). Load an intact copy, or fit the model again."
        ) from error
    return attributes


def _outline(attributes: dict[str, Any]) -> list[Any]:
    """Pick out what the model's arrays must agree with."""
    return [
        sorted(attributes),
        attributes.get("n_features_in_"),
        len(attributes.get("classes_", ())),
    ]
