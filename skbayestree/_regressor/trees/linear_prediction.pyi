import numpy as np

from ..._typing import Array, Floats
from .fitted_trees import LinearTree

LINEAR_NODE: np.dtype

def predict_linear(tree: LinearTree, table: Array, rows: Array) -> Floats: ...
def node_probabilities(uppers: Array, here: Floats, split_prior: float) -> tuple[Floats, float]: ...
