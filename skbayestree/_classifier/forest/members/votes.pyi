from collections.abc import Sequence

from ...._estimator.member import Member
from ...._typing import Array, Floats
from ..bins import Cuts

class VoteAccumulator:
    def __init__(
        self,
        ranks: Array,
        n_classes: int,
        labels: Array | None = None,
        removed: Floats | None = None,
    ) -> None: ...
    def predict(self, members: Sequence[Member[Cuts]], asked: Array | None = None) -> Floats: ...
