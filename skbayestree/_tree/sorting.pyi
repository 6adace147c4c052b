from .._typing import Array, Floats
from .keys import KeyCounts, Keys

def count_keys(
    keys: Keys, counts: Floats | None = None, groups: Array | None = None, n_groups: int = 1
) -> KeyCounts: ...
