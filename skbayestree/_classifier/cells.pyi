from .._typing import Array, Floats

LABEL_PRIOR: float

class LabelCells:
    n_cells: int
    def __init__(
        self, labels: Array, weights: Floats | None, n_classes: int, chosen: Array | None = None
    ) -> None: ...
    def gains(self, ranks: Array, columns: Array, bits: Array) -> Floats: ...
    def split(self, ranks: Array, bits: Array) -> None: ...
