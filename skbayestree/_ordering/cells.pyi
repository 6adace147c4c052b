from .._typing import Array, Floats

LABEL_PRIOR: float

class LabelCells:
    n_cells: int
    def __init__(
        self, rows: Array, labels: Array, weights: Floats | None, n_classes: int
    ) -> None: ...
    def gains(self, ranks: Array, columns: Array, bits: Array) -> Floats: ...
    def split(self, ranks: Array, bits: Array) -> None: ...
