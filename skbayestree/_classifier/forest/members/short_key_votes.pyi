from collections.abc import Sequence

from ...._estimator.member import Member
from ...._typing import Array, Floats
from ..bins import Cuts

def count_votes(members: Sequence[Member[Cuts]], ranks: Array) -> Floats | None: ...
