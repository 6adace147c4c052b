"""The versioned state in a pickle. docs/architecture.md describes the format."""

import hashlib
import struct
from importlib import import_module
from numbers import Real
from typing import Any

import numpy as np

from .._codec import from_plain, to_plain
from .._typing import Plain

FORMAT_VERSION = 6
# The key under which each private attribute is stored, in the order of the checksum.
_PARTS = {"model": "_model", "intake": "_input_format", "early_rows": "_early_rows"}
_PACKAGE = __name__.partition(".")[0]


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
        elif isinstance(item, int | float):
            # These are the bytes that the general case gives, several times faster.
            digest.update(b"<f8()" + struct.pack("<d", item))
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
    state = {}
    for part in _PARTS:
        state[part] = to_plain(attributes.pop(_PARTS[part], None))
    state |= {"format_version": FORMAT_VERSION, "attributes": dict(sorted(attributes.items()))}
    return state | {"checksum": checksum_of(state)}


def load_state(state: Any, kind: type) -> dict[str, Any]:
    """Turn a state back into the attributes of an estimator of this kind, or raise ValueError."""
    version = state.get("format_version") if isinstance(state, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ValueError(
            f"This pickle has format version {version}, and this release of skbayestree reads up "
            f"to version {FORMAT_VERSION}. Upgrade to skbayestree 0.{version}.0 or later."
        )
    if not _is_intact(state):
        raise ValueError(
            "This pickle is damaged: its checksum does not match. Load an intact copy, or fit the "
            "model again."
        )
    # A model of an old format keeps its classes when it is saved again.
    legacy = import_module("._legacy.migration", _PACKAGE)
    state = legacy.migrate(state, kind)
    fitted = {name: from_plain(state[part]) for part, name in _PARTS.items() if state[part]}
    return state["attributes"] | fitted


def _is_intact(state: Any) -> bool:
    """Tell whether a state is as it was saved. Any later error is then a fault of this package."""
    try:
        is_known = state["format_version"] in range(1, FORMAT_VERSION + 1)
        return is_known and checksum_of(state) == state["checksum"]
    except (ValueError, TypeError, LookupError, AttributeError):
        return False


def checksum_of(state: Plain) -> str:
    """Hash the fitted parts of a state, and the names of its attributes."""
    attributes = state["attributes"]
    if state["format_version"] == 1:
        sizes = [attributes.get("n_features_in_"), len(attributes.get("classes_", ()))]
        return fingerprint([[sorted(attributes), *sizes], state["model"]])
    fitted = {
        name: _spelled(value)
        for name, value in attributes.items()
        if name.endswith("_") and not name.startswith("_")
    }
    return fingerprint([sorted(attributes), fitted, *(state[part] for part in _PARTS)])


def _spelled(value: Any) -> Any:
    """Spell out labels and names. Other objects, which a subclass may keep, go unchecked."""
    if not isinstance(value, np.ndarray):
        return value if isinstance(value, Real) else None
    if value.dtype.kind != "O":
        return str(value.tolist()) if value.ndim == 0 else value
    return [str(item) if isinstance(item, str | bytes | Real) else None for item in value.flat]
