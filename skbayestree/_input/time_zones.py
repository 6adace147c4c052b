"""Time zones by name, and local time. A name is a key such as "Europe/Paris", or "+02:00"."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from .._typing import Floats

EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.timezone.utc)
# The seconds since 1970 that `datetime` can hold in any zone.
FIRST_SECOND = -6e10
LAST_SECOND = 2.5e11
_OFFSET = re.compile(r"(?:UTC|GMT)?([-+])(\d\d?):?(\d\d)?")
# Hours east of UTC. Where an abbreviation has several meanings, this is the most common one.
_ABBREVIATIONS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2},
    **{"EEST": 3, "MSK": 3, "IST": 5.5, "SGT": 8, "HKT": 8, "JST": 9, "KST": 9, "AEST": 10},
    **{"AEDT": 11, "NZST": 12, "NZDT": 13, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7},
    **{"MDT": -6, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10},
}
# One zone for each common rule of daylight saving time.
_ZONES_WITH_SUMMER_TIME = (
    *("Europe/London", "Europe/Paris", "Europe/Athens", "Asia/Jerusalem", "Africa/Cairo"),
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
    *("America/Anchorage", "America/Halifax", "America/Santiago", "America/Sao_Paulo"),
    *("America/Mexico_City", "Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland"),
)
# Offsets change only at whole quarters of an hour, and at most once a day.
_QUARTER_HOUR = 900
_DAY = 86400


@lru_cache(maxsize=256)
def zone_of(name: str | None) -> dt.tzinfo:
    """Look up a key, an offset or an abbreviation, or raise ValueError. None is UTC."""
    if name is None or name in _ABBREVIATIONS:
        return dt.timezone(dt.timedelta(hours=_ABBREVIATIONS[name or "UTC"]))
    if offset := _OFFSET.fullmatch(name):
        span = dt.timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return dt.timezone(-span if offset[1] == "-" else span)
    try:
        return ZoneInfo(name)
    except (KeyError, OSError):
        raise ValueError(f"The time zone {name!r} is not known. Install tzdata.") from None


def offset_name(moment: dt.datetime) -> str:
    """Write a moment's offset from UTC as "+02:00"."""
    offset = moment.strftime("%z")
    return f"{offset[:3]}:{offset[3:5]}"


def key_of(zone: dt.tzinfo | str) -> str | None:
    """Find the key of a zone from zoneinfo, pytz or dateutil, if it has one."""
    path = re.search(r"((?:[A-Z][\w+-]*/)*[A-Z][\w+-]*)(?:'\))?$", str(zone))
    with suppress(ValueError):
        if path and isinstance(zone_of(path[1]), ZoneInfo):
            return path[1]
    return None


def common_zone(moments: Sequence[dt.datetime]) -> str | None:
    """Name a zone that gives the moments their offsets, or else their most common offset."""
    moments = [moment for moment in moments if moment.tzinfo is not None]
    if not moments:
        return None
    offsets = Counter(map(offset_name, moments))
    first_key = key_of(moments[0].tzinfo or "")
    for key in filter(None, [first_key, *(_ZONES_WITH_SUMMER_TIME if len(offsets) > 1 else ())]):
        with suppress(ValueError, OverflowError):
            zone = zone_of(key)
            if all(m.astimezone(zone).utcoffset() == m.utcoffset() for m in moments):
                return key
    return offsets.most_common(1)[0][0]


def local_seconds(seconds: Floats, name: str | None) -> Floats:
    """Turn seconds since 1970 in UTC into those that a clock in the zone shows."""
    if name is None:
        return seconds
    zone = zone_of(name)
    instants = np.clip(np.nan_to_num(seconds), FIRST_SECOND, LAST_SECOND)
    offsets = _offsets(instants // _DAY * _DAY, zone)
    changes = offsets != _offsets((instants // _DAY + 1) * _DAY, zone)
    offsets[changes] = _offsets(instants[changes] // _QUARTER_HOUR * _QUARTER_HOUR, zone)
    return seconds + offsets


def utc_seconds(local: Floats, name: str | None) -> Floats:
    """Undo `local_seconds`. As in `datetime`, a repeated or skipped hour has the earlier offset."""
    if name is None:
        return local
    before, after = (
        np.rint(local_seconds(near, name) - near) for near in (local - _DAY, local + _DAY)
    )
    fits_before = np.abs(local_seconds(local - before, name) - local) < 1
    fits_after = np.abs(local_seconds(local - after, name) - local) < 1
    return local - np.where(fits_after & ~fits_before, after, before)


def _offsets(instants: Floats, zone: dt.tzinfo) -> Floats:
    distinct, places = np.unique(instants, return_inverse=True)
    moments = (EPOCH + dt.timedelta(seconds=instant) for instant in distinct.tolist())
    spans = (moment.astimezone(zone).utcoffset() or dt.timedelta() for moment in moments)
    return np.array([span.total_seconds() for span in spans], float)[places]
