import numpy as np

from ...._typing import Array, Floats

NODE: np.dtype

class TreeGrower:
    def __init__(
        self,
        table: Array,
        labels: Array,
        weights: Floats,
        n_classes: int,
        is_category: Array,
        partners: Array,
    ) -> None: ...
    def grow(
        self,
        rows: Array,
        *,
        n_candidates: int,
        sample_size: int,
        random_thresholds: bool,
        min_rows: int,
        max_leaves: int,
        max_depth: int,
        seed: int,
    ) -> tuple[Array, Array]: ...
