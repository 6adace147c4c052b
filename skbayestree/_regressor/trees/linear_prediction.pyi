import numpy as np

from ..._typing import Array, Floats
from .fitted_trees import LinearTree

LINEAR_NODE: np.dtype

class TreeBatch:
    def __init__(self, trees: list[LinearTree]) -> None: ...
    def sums(self, table: Array, row_numbers: Array | None = None) -> Floats: ...

def node_probabilities(uppers: Array, here: Floats, split_prior: float) -> tuple[Floats, float]: ...
