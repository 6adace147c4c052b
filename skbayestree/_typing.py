"""Aliases for the annotations."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Floats: TypeAlias = NDArray[np.float64]
# A validated X: a 2-D array or a CSR matrix.
Table: TypeAlias = Any
# What a pickle may hold: numbers, strings, arrays, and lists and dicts of them.
Plain: TypeAlias = dict[str, Any]
