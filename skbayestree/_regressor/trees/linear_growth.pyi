from ..._typing import Array, Floats
from .growing import BaseGrower

class LinearGrower(BaseGrower):
    def grow(
        self, *, rounds_slopes: bool = False
    ) -> tuple[Array, Array, Array, Array, Floats, Floats]: ...
