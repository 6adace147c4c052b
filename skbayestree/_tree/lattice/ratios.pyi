from ..._typing import Array, Floats
from .nodes import LatticeTree

def log_pooled_ratios(
    trees: list[LatticeTree],
    held: Array,
    asked: Array,
    *,
    added: float = 1,
    removed: float = 0,
    multiply: bool = False,
    by_column: Floats | None = None,
) -> Floats: ...
