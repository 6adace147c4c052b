from ..._typing import Array, Floats
from .growing import Grower

class LineGrower(Grower):
    def grow(self) -> tuple[Array, Array, Array, Array, Floats, Floats]: ...
