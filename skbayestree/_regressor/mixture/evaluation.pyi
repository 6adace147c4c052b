from collections.abc import Sequence
from typing import Literal

from ..._typing import Array, Floats

class Mixture:
    def __init__(
        self,
        parts: Sequence[tuple[int, Floats, Floats]],
        components: Floats,
        knots: Floats,
        below: Floats,
        ranges: Floats | None = None,
    ) -> None: ...
    def evaluate(
        self,
        what: Literal["logpdf", "cdf", "sf", "ppf", "isf"],
        row_numbers: Array,
        points: Floats,
        step: float = 0,
    ) -> Floats: ...
    def student_moments(self, cuts: Floats) -> Floats: ...
