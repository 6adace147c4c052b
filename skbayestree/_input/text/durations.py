"""Durations in ISO 8601, such as "P1DT2H30M", which is how JSON carries them."""

import math
import re

_AMOUNT = r"(-?\d{1,15}(?:[.,]\d+)?)"
# Years and months have no fixed length, so only none of them can be read.
_DURATION = re.compile(
    rf"([-+]?)P(?=.)(?:0+Y)?(?:0+M)?(?:{_AMOUNT}W)?(?:{_AMOUNT}D)?"
    rf"(?:T(?=.)(?:{_AMOUNT}H)?(?:{_AMOUNT}M)?(?:{_AMOUNT}S)?)?"
)
_SECONDS_PER_UNIT = (604_800, 86_400, 3_600, 60, 1)
# The template that writes a duration, as pandas does.
ISO_TEMPLATE = "P{days}DT{hour}H{minute}M{second}S"
FRACTIONAL_ISO_TEMPLATE = "P{days}DT{hour}H{minute}M{second}.{fraction:.6}S"


def iso_seconds(text: str) -> float:
    """Read a duration as seconds, or give NaN."""
    if (match := _DURATION.fullmatch(text.strip())) is None:
        return math.nan
    sign, *amounts = match.groups(default="0")
    seconds = sum(
        float(amount.replace(",", ".")) * unit
        for amount, unit in zip(amounts, _SECONDS_PER_UNIT, strict=True)
    )
    return -seconds if sign == "-" else seconds
