from collections.abc import Sequence

from ..._tree.lattice.nodes import Scales
from ..._typing import Array, Floats, Table

class Locator:
    def __init__(self, scales: Scales, edges: Sequence[Floats], frames: Floats) -> None: ...
    def locate(self, X: Table, *, for_cdf: bool = False) -> tuple[Array, Floats, Array]: ...
