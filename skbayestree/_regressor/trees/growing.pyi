from ..._typing import Array, Floats
from ..forests import Rules

class Grower:
    def __init__(
        self, table: Array, rows: Array, weights: Floats, targets: Floats, rules: Rules, seed: int
    ) -> None: ...
