from ..._typing import Array, Floats
from .growing import BaseGrower

class LinearGrower(BaseGrower):
    def grow(
        self, *, rounds: bool = False, wide_vectors: bool = True
    ) -> tuple[Array, Array, Array, Array, Floats, Floats]: ...
