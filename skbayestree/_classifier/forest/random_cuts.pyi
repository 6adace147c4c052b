from ..._typing import Array, Floats
from ..level_scoring import LabelCells

def grow_levels(
    ranks: Array,
    masses: Floats,
    starts: Array,
    cells: LabelCells,
    pool: Array,
    required: Array,
    n_levels: int,
    n_candidates: int,
    band_share: float,
    seed: int,
) -> tuple[Array, Array]: ...
