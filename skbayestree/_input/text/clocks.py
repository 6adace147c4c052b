"""The time of day or the duration in a text, such as "09:30", "9:30:15 pm" or "09:30+02:00"."""

import datetime as dt
import re
from typing import Any

from ..time_zones import zone_of

CLOCK = re.compile(
    r"(?<!\d)(?<!\S\+)(?P<hour>\d{1,3})(?::(?P<minute>[0-5]\d)"
    r"(?::(?P<second>[0-5]\d)(?:(?P<mark>[.,])(?P<fraction>\d+))?)?"
    # An hour stands alone only before AM or PM, or after the T of ISO 8601.
    r"|(?<![.,:]\d)(?<![.,:]\d\d)(?=\s*[apAP]\.?[mM]\b)|(?<=\dT\d\d)(?![\d:]))"
    r"(?:(?P<space>\s*)(?P<half>[apAP]\.?[mM]\b\.?))?"
    r"(?P<zone>\s*(?:(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?|[A-Z][a-z]+/[A-Za-z_/]+|Z|[A-Z]{2,3}[TCK])\b)?"
    r"(?(zone)(?:\[[\w/]+\])?)"
)
# ISO 8601 allows "20240131T093000".
COMPACT_CLOCK = re.compile(r"(?<=\d{8}T)(\d\d)(\d\d)(\d\d)?")
SECONDS_PER_DAY = 86400


def seconds_of(clock: re.Match[str]) -> float:
    """Count the seconds on a clock, or raise ValueError."""
    hour = int(clock["hour"])
    if clock["half"]:
        if hour > 12:
            raise ValueError("no hour of a 12-hour clock")
        hour = hour % 12 + 12 * (clock["half"][0] in "pP")
    whole = 3600 * hour + 60 * int(clock["minute"] or 0) + int(clock["second"] or 0)
    return whole + float("." + clock["fraction"]) if clock["fraction"] else whole


def written_zone(clock: re.Match[str]) -> dt.tzinfo | None:
    """Give the zone that follows a clock, if any, or raise ValueError for an unknown one."""
    return zone_of(clock["zone"].strip()) if clock["zone"] else None


def clock_template(clock: re.Match[str], *, has_summer_time: bool) -> str:
    """Make a `str.format` template that writes other times alike."""
    hour = "hour_of_12" if clock["half"] else "hour"
    template = f"{{{hour}:0{min(len(clock['hour']), 2)}}}"
    if clock["minute"]:
        template += ":{minute:02}"
    if clock["second"]:
        template += ":{second:02}"
    if clock["fraction"]:
        n_digits = len(clock["fraction"])
        template += f"{clock['mark']}{{fraction:.{n_digits}}}"
    if clock["half"]:
        letter = "{half}" if clock["half"][0].islower() else "{upper_half}"
        template += clock["space"] + letter + clock["half"][1:]
    zone = clock["zone"] or ""
    zone = re.sub(r"[-+]\d\d:\d\d", "{offset_hours}:{offset_minutes}", zone)
    zone = re.sub(r"[-+]\d{4}", "{offset_hours}{offset_minutes}", zone)
    zone = re.sub(r"[-+]\d\d?$", "{offset_hours}", zone)
    if has_summer_time:
        zone = re.sub(r"\b(?!GMT)[A-Z]{2,3}T$", "{zone_name}", zone)
    return template + zone


def clock_fields(seconds: float) -> dict[str, Any]:
    """Give the fields of a `clock_template`, for seconds since midnight."""
    whole, microseconds = divmod(round(seconds * 1e6), 10**6)
    hour = whole // 3600
    half = "a" if hour < 12 else "p"
    return {
        "hour": hour,
        "hour_of_12": (hour - 1) % 12 + 1,
        "half": half,
        "upper_half": half.upper(),
        "minute": whole // 60 % 60,
        "second": whole % 60,
        "fraction": f"{microseconds:06}000",
    }
