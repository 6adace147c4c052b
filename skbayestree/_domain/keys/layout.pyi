from ..._typing import Array

MAX_KEY_BITS: int

class Layout:
    max_depth: float
    usual_length: int
    fixed_length: bool
    endless: bool
    def __init__(self, axes: Array, cycle: Array, max_depth: float) -> None: ...
