from ...._typing import Array, Floats
from ...level_scoring import LevelScorer

def grow_levels(
    ranks: Array,
    masses: Floats,
    starts: Array,
    cells: LevelScorer,
    candidates: Array,
    required: Array,
    n_levels: int,
    n_candidates: int,
    band_share: float,
    seed: int,
) -> tuple[Array, Array]: ...
