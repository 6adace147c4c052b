import numpy as np

from ..._typing import Array
from .fitted_trees import HistogramTree

FORK: np.dtype

def find_leaves(tree: HistogramTree, table: Array, row_numbers: Array) -> Array: ...
