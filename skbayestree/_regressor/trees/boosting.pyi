from ..._typing import Array, Floats

N_LEAVES: int

class Booster:
    def __init__(
        self,
        codes: Array,
        targets: Floats,
        weights: Floats,
        predictions: Floats,
        l2: float,
        seed: int,
    ) -> None: ...
    def add_tree(
        self, *, rate: float, row_share: float, n_candidates: int, max_depth: int = ...
    ) -> tuple[Array, Array, Floats]: ...

def sum_trees(columns: Array, thresholds: Array, values: Array, table: Array) -> Floats: ...
