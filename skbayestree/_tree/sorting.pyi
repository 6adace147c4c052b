from .._typing import Array, Floats
from .keys import Keys, Tally

def tally(
    keys: Keys, counts: Floats | None = None, groups: Array | None = None, n_groups: int = 1
) -> Tally: ...
