"""The day in a text, such as "2024-01-31", "31.1.24", "Wed, Jan 31st 2024" or "2024 Q1"."""

import datetime as dt
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

# English, German, French, Spanish, Italian, Portuguese and Dutch.
MONTH_NAMES = [
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février fevrier febrero febbraio fevereiro februari",
    "march märz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
]
WEEKDAY_NAMES = ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"]
# Three letters are enough, except that "jui" starts both "juin" and "juillet".
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(MONTH_NAMES, start=1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_WEEKDAYS = {name[:length].lower() for name in WEEKDAY_NAMES for length in range(3, len(name) + 1)}
_ORDINALS = {"st", "nd", "rd", "th"}
_FILLERS = {"t", "of", "de", "at", "uhr", "年", "月", "日", "년", "월", "일"}
_TOKEN = re.compile(r"\d+|[^\W\d_]+|.", re.DOTALL)
# Stands where the time of day was in a text.
CLOCK_MARK = "\0"
_PUNCTUATION = set(" \u00a0-/.,:'" + CLOCK_MARK)
_COMPACT = re.compile(rf"(\d{{4}})(\d\d)(\d\d)(T{CLOCK_MARK})")


class Day(NamedTuple):
    """A day as it is written, with a `str.format` template that writes others alike."""

    year: int
    month: int
    day: int
    has_century: bool
    month_name: str
    template: str

    def date(self, first_year: int) -> dt.date:
        """Check the day. A year of two digits is one of the hundred from `first_year` on."""
        year = self.year if self.has_century else first_year + (self.year - first_year) % 100
        return dt.date(year, self.month, self.day)


@lru_cache(maxsize=2**16)
def parse_day(text: str, order: str) -> Day | None:
    """Find the fields of a day. `order`, such as "dmy", decides where the text does not."""
    compact = _COMPACT.fullmatch(text)
    tokens = [*compact.groups()[:3], "T", CLOCK_MARK] if compact else _TOKEN.findall(text)
    places = [i for i, token in enumerate(tokens) if token.isdecimal() or token.lower() in _MONTHS]
    fields = [tokens[place] for place in places]
    is_quarter = len(fields) == 2 and "q" in map(str.lower, tokens)
    roles = next((r for r in _orders(fields, order, text, is_quarter) if _fits(fields, r)), None)
    if roles is None:
        return None
    role_at = dict(zip(places, roles, strict=True))
    template = ""
    for place, token in enumerate(tokens):
        word = token.lower()
        if place in role_at:
            template += _placeholder(role_at[place], token)
        elif word in _WEEKDAYS:
            template += "{weekday:.3}" if len(word) == 3 else "{weekday}"
        elif word in _ORDINALS:
            template += "{ordinal}"
        elif word in _FILLERS or token in _PUNCTUATION or (is_quarter and word == "q"):
            template += token
        else:
            return None
    written = dict(zip(roles, fields, strict=True))
    month = written.get("m", "1")
    number = int(month) if month.isdecimal() else _MONTHS[month.lower()]
    return Day(
        year=int(written["y"]),
        month=3 * int(written["q"]) - 2 if is_quarter else number,
        day=int(written.get("d", 1)),
        has_century=len(written["y"]) == 4,
        month_name="" if month.isdecimal() else month,
        template=template,
    )


def _orders(fields: list[str], order: str, text: str, is_quarter: bool) -> Iterator[str]:
    """Yield the roles that the fields may have, the most likely first."""
    has_name = not all(field.isdecimal() for field in fields)
    has_century = any(len(field) == 4 and field.isdecimal() for field in fields)
    if is_quarter:
        yield from ("yq", "qy") if has_century else ()
    elif len(fields) == 2:
        # "2020.10" is a number, and "Jan 20" lacks its year, but spreadsheets write "Jan-20".
        is_month = has_century and (has_name or "." not in text)
        if is_month or (has_name and "-" in text and fields[1].isdecimal()):
            yield from ("ym", "my")
    elif len(fields) == 3:
        yield "ymd" if len(fields[0]) == 4 and fields[0].isdecimal() else order
        if has_name:
            yield from ("dmy", "mdy")


def _fits(fields: list[str], roles: str) -> bool:
    lengths = {"y": (2, 4), "m": (1, 2), "d": (1, 2), "q": (1,)}
    return len(fields) == len(roles) and all(
        len(field) in lengths[role] if field.isdecimal() else role == "m"
        for field, role in zip(fields, roles, strict=True)
    )


def _placeholder(role: str, token: str) -> str:
    if not token.isdecimal():
        return "{month_name}"
    if role == "y":
        return "{year:04}" if len(token) == 4 else "{short_year:02}"
    name = {"m": "month", "d": "day", "q": "quarter"}[role]
    return f"{{{name}:0{len(token)}}}"
