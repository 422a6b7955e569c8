"""Dates and times of day as people spell them."""

import re
from datetime import UTC, date, datetime

DAY = 86_400
STAMP = re.compile(
    r"(?P<before>.*?)(?<![\d:])(?P<hour>\d?\d):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?:(?P<half>[AP])\.?M\b\.?)? ?(?P<zone>(?:UTC|GMT)?[+-]\d\d?(?::?\d\d)?|[A-Z]{1,5}\b)?(?P<after>.*)",
    re.IGNORECASE,
)
DOTTED_TIME = re.compile(r"(?<=[_ T])(\d\d)[.-](\d\d)[.-](\d\d)$")
LOOKS_LIKE_STAMP = re.compile(r"\d:\d\d|\dT\d{4}|\d[_ T]\d\d([.-])\d\d\1\d\d$")
NUMERIC_DATE = re.compile(r"(\d{1,4})\D ?(\d\d?)\D ?(\d{1,4})\D?")
NO_TIME = "is no time; write it as in 2024-03-31T09:30:00+02:00, or give its strptime pattern in {key}"


class Calendar:
    """Turns one column's stamps into seconds. Whether 03/04 is in March is settled by all its dates together."""

    def __init__(self, key: str) -> None:
        """`key` is the one that overrides how times are read."""
        self._key = key
        self._zones: set[str] = set()
        self._days: dict[str, float] = {}
        self.unclear: dict[tuple[int, int, int], int] = {}  # dates that may have their day or month first, numbered
        self.undated = False

    def parse(self, text: str) -> tuple[float, int]:
        """Seconds, and -1. Or for an unclear date the seconds into that day, and the date's number."""
        if text[4:5] == "-" or text[8:9] == "T":
            try:
                moment = datetime.fromisoformat(text)
            except ValueError:
                pass
            else:
                self._note_zone("offset" if moment.tzinfo else "")
                return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp(), -1
        found = STAMP.fullmatch(DOTTED_TIME.sub(r"\1:\2:\3", text.partition(" (")[0])) or STAMP.fullmatch(
            f"{text} 0:00"
        )
        if found is None:
            raise ValueError(NO_TIME.format(key=self._key))
        seconds = self._time_of_day(found)
        day = f"{re.sub(r'(?<=[0-9])T$', '', found['before']).rstrip(',_@- ')} {found['after']}".strip()
        if (parts := NUMERIC_DATE.fullmatch(day)) and len(parts[1]) < 4 and not ("." in day and len(parts[3]) == 4):
            first, second, year = map(int, parts.groups())
            return seconds, self.unclear.setdefault((first, second, year + 2000 * (year < 100)), len(self.unclear))
        if day not in self._days:
            self._days[day] = self._midnight(day)
        return self._days[day] + seconds, -1

    def settle(self, order: str | None) -> tuple[list[float], str]:
        """Each unclear date's midnight, and which order that takes them in."""
        readings: dict[str, list[float]] = {}
        for name, step in (("day-first", 1), ("month-first", -1)):
            try:
                days = [date(year, *(second, first)[::step]) for first, second, year in self.unclear]
            except ValueError:
                continue
            if order in (None, name):
                readings[name] = [_seconds(day) for day in days]
        if not readings:
            raise ValueError(f"has dates that are not {order or 'all day-first or all month-first'}; check {self._key}")
        spans = {tuple(day - days[0] for day in days) for days in readings.values()}
        if len(spans) > 1 or (len(readings) > 1 and any(self._days.values())):
            raise ValueError(
                f'has dates that could have the day or its month first; set {self._key} to "day-first" or "month-first"'
            )
        return next(iter(readings.values())), " or ".join(readings)

    def _time_of_day(self, found: re.Match[str]) -> float:
        hour, minute = int(found["hour"]), int(found["minute"])
        second, zone = float((found["second"] or "0").replace(",", ".")), (found["zone"] or "").upper()
        if hour > (12 if found["half"] else 24) or minute > 59 or second >= 61:
            raise ValueError(NO_TIME.format(key=self._key))
        if found["half"]:
            hour = hour % 12 + 12 * (found["half"].upper() == "P")
        offset = re.search(r"([+-])(\d\d?):?(\d\d)?$", zone)
        self._note_zone("offset" if offset or zone in ("Z", "UTC", "GMT") else zone)
        ahead = int(f"{offset[1]}1") * (int(offset[2]) * 60 + int(offset[3] or 0)) if offset else 0
        return (hour * 60 + minute - ahead) * 60 + second

    def _note_zone(self, zone: str) -> None:
        self._zones.add(zone)
        if len(self._zones) > 1:
            raise ValueError("differs from earlier rows in its time zone; give all times an offset, or none")

    def _midnight(self, day: str) -> float:
        from dateutil import parser

        self.undated |= not day
        try:
            if parts := NUMERIC_DATE.fullmatch(day):
                return _seconds(date(*map(int, parts.groups()[:: 1 if len(parts[1]) == 4 else -1])))
            if day and not re.search(r"[A-Za-z]{3}|^\d{8}$", day):
                raise ValueError
            return _seconds(parser.parse(day, default=datetime(2000, 1, 1), ignoretz=True).date()) if day else 0
        except (ValueError, OverflowError):
            raise ValueError(NO_TIME.format(key=self._key)) from None


def _seconds(day: date) -> float:
    return float((day - date(1970, 1, 1)).days * DAY)
