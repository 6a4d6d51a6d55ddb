"""Time zones, as they are written after a time of day."""

import datetime
import functools
import math
import re
import zoneinfo

_HOURS = {
    name: hours
    for hours, names in {
        -8: "pst",
        -7: "pdt mst",
        -6: "mdt",
        -5: "est cdt",
        -4: "edt",
        -3: "brt",
        0: "z utc gmt wet",
        1: "bst cet west",
        2: "cest eet sast",
        3: "eest msk",
        8: "hkt sgt awst",
        9: "jst kst",
        10: "aest",
        11: "aedt",
        12: "nzst",
        13: "nzdt",
    }.items()
    for name in names.split()
}
"""Hours east of Greenwich. CST and IST are left out, because each names several zones."""
_PLACES = {
    "et": "america/new_york",
    "ny": "america/new_york",
    "ct": "america/chicago",
    "mt": "america/denver",
    "pt": "america/los_angeles",
}
_OFFSET = re.compile(r"([+-])(\d\d?):?(\d\d)?")


def offset_of(zone: str, moment: datetime.datetime) -> float:
    """The days by which a lower-case `zone` is ahead of UTC at `moment`, or NaN if not known."""
    if match := _OFFSET.search(zone):
        sign, hours, minutes = match.groups("0")
        return float(f"{sign}1") * (int(hours) * 60 + int(minutes)) / 1440
    zone = zone.strip("()[]")
    if zone in _HOURS:
        return _HOURS[zone] / 24
    place = _PLACES.get(zone, zone)
    if "/" not in place or place not in _database():
        return math.nan
    offset = zoneinfo.ZoneInfo(_database()[place]).utcoffset(moment)
    return math.nan if offset is None else offset / datetime.timedelta(days=1)


@functools.cache
def _database() -> dict[str, str]:
    return {name.casefold(): name for name in zoneinfo.available_timezones()}
