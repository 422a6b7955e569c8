"""A table's column of times: seconds, Unix times in any unit, or dates and times."""

import re
from datetime import UTC, datetime

import numpy as np

from skycell.sim.arrays import Floats
from skycell.sim.errors import InputError
from skycell.sim.files.table import Chunk, Table

SECONDS = {
    "s": 1.0,
    "sec": 1.0,
    "secs": 1.0,
    "seconds": 1.0,
    "min": 60.0,
    "minutes": 60.0,
    "h": 3600.0,
    "hours": 3600.0,
}
SECONDS |= {"ms": 1e-3, "msec": 1e-3, "millis": 1e-3, "milliseconds": 1e-3, "us": 1e-6, "\u03bcs": 1e-6, "ns": 1e-9}
SECONDS |= {"second": 1.0, "mins": 60.0, "msecs": 1e-3, "usec": 1e-6, "microseconds": 1e-6, "nanoseconds": 1e-9}
DAY = 86_400
STAMP = re.compile(
    r"(?:(?P<date>\S+?)(?:T|,? +))?(?P<hour>\d?\d):(?P<rest>\d\d(?::\d\d(?:[.,]\d+)?)?) ?(?P<half>[AP]M)? ?"
    r"(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?",
    re.IGNORECASE,
)


class Times:
    def __init__(self, table: Table, column: int) -> None:
        self._table, self._column = table, column
        self._dates = table.names.index("date") if "date" in table.names[:column] + table.names[column + 1 :] else None
        self._parts: list[Floats] = []
        self._stamped: bool | None = None
        self._zoned: set[bool] = set()
        self._undated = False
        self._unclear: set[str] = set()

    def add(self, chunk: Chunk) -> None:
        if self._stamped is None:
            self._stamped = any(":" in text for text in chunk.texts(self._column))
        if self._stamped and self._dates is not None:
            chunk.join(self._dates, self._column)
        self._parts.append(chunk.each(self._column, self._parse) if self._stamped else chunk.numbers(self._column))

    def seconds(self) -> Floats:
        """From the earliest, to the microsecond. NaN where a cell is blank."""
        times = np.concatenate([np.empty(0), *self._parts])
        if np.isnan(times).all():
            raise InputError(f"{self._table.path} has no row with a time")
        earliest, unit = float(np.nanmin(times)), 1.0
        if not self._stamped:  # a Unix time's size gives its unit
            guess = next((unit for least, unit in ((1e17, 1e-9), (1e14, 1e-6), (1e11, 1e-3)) if earliest > least), 1.0)
            unit = self._table.unit(self._column, SECONDS) or guess
            if 1.9e13 < earliest < 2.2e13:
                raise InputError(
                    f"{self._table.path} has times like {earliest:.0f}; write them as in 2024-03-31T09:30:00"
                )
        elif self._undated and (np.diff(times) < -DAY / 2).any():
            raise InputError(f"{self._table.path} has times of day that cross midnight; add their dates")
        return ((times - earliest) * unit).round(6)

    def _parse(self, text: str) -> float:
        found = STAMP.fullmatch(text)
        if found is None:
            raise ValueError("is no time; write seconds, or ISO 8601 such as 2024-03-31T09:30:00+02:00")
        hour, half, zone = int(found["hour"]), (found["half"] or "").upper(), (found["zone"] or "").upper()
        self._zoned.add(bool(zone))
        if len(self._zoned) > 1:
            raise ValueError("differs from earlier rows in having an offset; give all times one, or none")
        hour = hour % 12 + 12 * (half == "PM") if half else hour
        stamp = f"{self._iso_date(found['date'])}T{hour:02}:{found['rest']}{'Z' if zone.isalpha() else zone}"
        try:
            moment = datetime.fromisoformat(stamp)
        except ValueError:
            raise ValueError("is no valid time; write it as in 2024-03-31T09:30:00") from None
        return (moment if zone else moment.replace(tzinfo=UTC)).timestamp()

    def _iso_date(self, date: str | None) -> str:
        self._undated |= date is None
        parts = re.split(r"[-/.]", date or "2000-01-01")
        if len(parts) == 3 and (len(parts[0]) == 4 or ("." in (date or "") and len(parts[2]) == 4)):
            year, month, day = parts if len(parts[0]) == 4 else parts[::-1]
            return f"{year}-{month:0>2}-{day:0>2}"
        self._unclear.add(date or "")  # which comes first, day or month, matters only across days
        if len(self._unclear) > 1:
            raise ValueError("could have its day or its month first; write dates as in 2024-03-31")
        return "2000-01-01"
