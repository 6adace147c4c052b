import numpy as np

from ..._typing import Array
from .records import HistogramTree

FORK: np.dtype

def find_leaves(tree: HistogramTree, table: Array, rows: Array) -> Array: ...
