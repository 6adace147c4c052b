from .._typing import Array, Floats, Table
from .layout import Layout

def encode(layout: Layout, X: Table, width: int) -> tuple[Array, Array, Floats, Array]: ...
