from ..._typing import Array, Floats
from .growing import BaseGrower

class HistogramGrower(BaseGrower):
    def grow(
        self,
        split_prior: float,
        negligible: float,
        n_levels: int,
        shift: int,
        target_split_prior: float,
        alpha: float,
    ) -> tuple[Array, Array, Floats, float]: ...
