from ..._typing import Array, Floats
from .forests import TreeParameters

class BaseGrower:
    def __init__(
        self,
        table: Array,
        rows: Array,
        weights: Floats,
        targets: Floats,
        parameters: TreeParameters,
        seed: int,
    ) -> None: ...
