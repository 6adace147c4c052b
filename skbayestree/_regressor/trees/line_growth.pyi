from ..._typing import Array, Floats
from .cells import Grower

class LineGrower(Grower):
    def grow(self) -> tuple[Array, Array, Array, Array, Floats, Floats]: ...
