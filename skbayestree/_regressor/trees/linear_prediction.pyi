import numpy as np

from ..._typing import Array, Floats
from .fitted_trees import LineTree

LINE_NODE: np.dtype

def ask_lines(tree: LineTree, table: Array, rows: Array) -> Floats: ...
def posterior_reach(uppers: Array, here: Floats, split_prior: float) -> tuple[Floats, float]: ...
