from ..._typing import Array, Floats
from .growing import BaseGrower

class LinearGrower(BaseGrower):
    def grow(self) -> tuple[Array, Array, Array, Array, Floats, Floats]: ...
