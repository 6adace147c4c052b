from collections.abc import Sequence

from numpy.typing import ArrayLike

from ..._typing import Array, Floats

MAX_SPLITS: int

class Scales:
    n_columns: int
    def __init__(
        self, belows: Sequence[Floats], tail_masses: ArrayLike, tail_scales: ArrayLike
    ) -> None: ...

class LatticeTree:
    scales: Scales
    order: Array
    n_nodes: int
    log_evidence: float
    def __init__(
        self,
        scales: Scales,
        order: ArrayLike,
        seed: int,
        split_prior: float,
        alphas: ArrayLike,
        max_level: float,
        max_splits: int = ...,
    ) -> None: ...
    def built(self, held: Array, counts: Floats) -> LatticeTree: ...
    def changed(
        self, held: Array, row_numbers: Array, before: Floats, after: Floats
    ) -> LatticeTree | None: ...
