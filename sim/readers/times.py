"""A table's column of times: seconds, Unix times in any unit, or dates and times."""

import re
from datetime import UTC, datetime

import numpy as np

from skycell.sim.basics.arrays import Bools, Floats
from skycell.sim.basics.errors import InputError
from skycell.sim.readers.dates import DAY, LOOKS_LIKE_STAMP, NO_TIME, Calendar
from skycell.sim.readers.headings import NONE
from skycell.sim.readers.strays import mostly, strays, without_unset_clocks
from skycell.sim.readers.table import Chunk, Table
from skycell.sim.readers.text import plain
from skycell.sim.readers.time_column import DATE

SPELLINGS = {
    1.0: "s sec secs second seconds",
    1e-3: "ms msec msecs millis milliseconds",
    1e-6: "us \u03bcs usec microseconds",
    1e-9: "ns nanoseconds",
    60.0: "min mins minutes",
    3600.0: "h hours",
    float(DAY): "days",
}
SECONDS = {name: worth for worth, names in SPELLINGS.items() for name in names.split()}
CLOCK_DIGITS = "hhmmss"
UNITS = SECONDS | {CLOCK_DIGITS: 1.0}
UNIX_TIMES = (3e8, 4.2e9)  # seconds: the years 1979 to 2103
SPREADSHEET_DAYS = (25_569, 73_051)  # the years 1970 to 2100
MOST_SLIPS = 0.05  # the share of times that may be no hhmmss in a column of those
QUALIFIERS = ("date", "utcoffset", "tz", "tzoffset", "timezone")


def _qualifies_time(table: Table, column: int) -> bool:
    """A column of dates, offsets, or AM and PM matters only if its cells differ."""
    cells = {cell.upper() for cell in table.sample(column)}
    return len(cells) > 1 and (cells == {"AM", "PM"} or table.headings[column].name in QUALIFIERS)


class Times:
    def __init__(self, table: Table, column: int) -> None:
        self._table, self._column, self._said = table, column, table.hints.time
        self._key = f"{table.hints.key}_time"
        self._pattern = self._said if isinstance(self._said, str) and "%" in self._said else None
        self._stamped = bool(self._pattern) or any(map(LOOKS_LIKE_STAMP.search, table.sample(column)[:100]))
        self._dates = None
        if self._stamped and table.hints.columns.get("date") != NONE and table.candidates(DATE):
            self._dates = table.choose(DATE)
        self._calendar = Calendar(self._key)
        self._parts: list[Floats] = []
        self._unclear: list[Floats] = []  # for each row, the number of its date in the calendar, or -1
        self.unit, self.assumed = "dates", False  # known once `seconds` has been called
        self.blanks = 0  # and so are the cells that are blank
        self.warnings = [
            f"{table.title(other)} seems to be part of the time, but was not used; write each time whole in one column"
            for other in table.unused()
            if _qualifies_time(table, other) and not self._is_absolute()
        ]

    def _is_absolute(self) -> bool:
        return mostly(
            re.search(r"^\d{9}|:\d\d(\.\d+)?(Z| ?[+-]\d\d)", cell) for cell in self._table.sample(self._column)[:20]
        )

    def add(self, chunk: Chunk) -> None:
        if not self._stamped:
            self._parts.append(chunk.amounts(self._column, UNITS))
            return
        if self._dates is not None:
            chunk.join(self._dates, self._column)
        dates: dict[str, int] = {}

        def convert(text: str) -> float:
            seconds, dates[text] = self._by_pattern(text) if self._pattern else self._calendar.parse(text)
            return seconds

        self._parts.append(chunk.each(self._column, convert))
        texts = chunk.texts(self._column)
        self._unclear.append(
            np.array([dates.get(plain(it), -1) for it in texts]) if self._calendar.unclear else np.full(len(texts), -1)
        )

    def seconds(self) -> Floats:
        """From the earliest, to the microsecond. NaN where a cell is blank, or its clock was not set."""
        times = np.concatenate([np.empty(0), *self._parts])
        self.blanks = int(np.count_nonzero(np.isnan(times)))
        if self.blanks == len(times):
            raise InputError(f"{self._table.path} has no row with a time")
        times, worth = (self._dated(times), 1.0) if self._stamped else self._counted(times)
        times[np.isnan(without_unset_clocks(times * worth, self.warnings))] = np.nan
        return ((times - np.nanmin(times)) * worth).round(6)

    def _by_pattern(self, text: str) -> tuple[float, int]:
        assert self._pattern is not None
        try:
            moment = datetime.strptime(text, self._pattern)
        except (ValueError, re.error):
            raise ValueError(NO_TIME.format(key=self._key)) from None
        self._calendar.undated |= moment.year == 1900 and not re.search("%[dj]", self._pattern)
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp(), -1

    def _dated(self, times: Floats) -> Floats:
        self.unit = self._pattern or "dates"
        if self._calendar.unclear:
            try:
                midnights, order = self._calendar.settle(self._said if isinstance(self._said, str) else None)
            except ValueError as error:
                raise InputError(f"{self._table.path} {error}") from None
            times += np.append(midnights, 0)[np.concatenate(self._unclear).astype(int)]
            self.unit = f"{order} dates"
        if self._calendar.undated:
            self.unit = self._pattern or "times of day"
            self._check_midnight(times)
            short = mostly(re.fullmatch(r"\d+:\d\d", cell) for cell in self._table.sample(self._column))
            if short and np.nanmin(times) < 3600 and not self._pattern:
                raise InputError(
                    f'{self._table.path} has times that could be hh:mm or mm:ss; set {self._key} to "%H:%M" or "%M:%S"'
                )
        return times

    def _check_midnight(self, times: Floats) -> None:
        if (np.diff(times) < -DAY / 2).any():
            raise InputError(
                f"{self._table.path} has times of day that cross midnight; add their dates. For "
                f'digits beside a date column, set {self._key} to a pattern such as "%Y%m%d %H%M%S"'
            )

    def _counted(self, times: Floats) -> tuple[Floats, float]:
        """The numbers, and the seconds that one is worth."""
        if isinstance(self._said, float):
            self.unit = f"steps of {self._said:g} s"
            return times, self._said
        said = self._said if self._said in UNITS else None
        self.unit = said or self._table.unit(self._column, UNITS) or self._infer_unit(times[~np.isnan(times)])
        if self.unit == CLOCK_DIGITS:
            if not _are_clock_digits(times[~np.isnan(times)]).all():
                raise InputError(f"{self._table.path} has times that are not hhmmss; check {self._key}")
            times = _from_clock_digits(times)
            self._check_midnight(times)
        return times, UNITS[self.unit]

    def _infer_unit(self, times: Floats) -> str:
        """A Unix time's size gives its unit. Other numbers are seconds, unless they look like something else."""
        times = times[~strays(times)]
        earliest, refusal = float(times.min()), f"{self._table.path} has times like {times[0]:.15g}, which "
        if 1.9e13 < earliest < 2.2e13 or 1.9e11 < earliest < 2.2e11:
            pattern = "%Y%m%d%H%M" + "%S" * (earliest > 1e13)
            raise InputError(refusal + f'look like dates; set {self._key} = "{pattern}", or write them as ISO 8601')
        for unit in ("s", "ms", "us", "ns"):
            if UNIX_TIMES[0] < earliest * SECONDS[unit] < UNIX_TIMES[1]:
                return unit
        if earliest > UNIX_TIMES[1]:
            raise InputError(refusal + f'are no Unix times; set {self._key} to their unit, such as "us" or "ns"')
        distinct = np.unique(times[:200_000])
        if _look_like_days(distinct):
            raise InputError(refusal + f'look like a spreadsheet\'s days; set {self._key} to "days", or to "s"')
        if self._look_like_clock_digits(distinct, earliest):
            raise InputError(refusal + f'look like hhmmss; set {self._key} to "hhmmss", or to "s"')
        self.assumed = True
        return "s"

    def _look_like_clock_digits(self, distinct: Floats, earliest: float) -> bool:
        """Such as 093000 for half past nine. Times that could well be either get a warning."""
        digits = _are_clock_digits(distinct)
        if np.count_nonzero(~digits) > len(distinct) * MOST_SLIPS:
            return False
        distinct, cells = distinct[digits], self._table.sample(self._column)
        six_digits = mostly(re.fullmatch(r"\d{6}(\.\d+)?", cell) for cell in cells)
        padded = six_digits and any(re.match(r"0\d{5}", cell) for cell in cells)
        crosses_a_minute = distinct[0] // 100 != distinct[-1] // 100
        if padded and crosses_a_minute:
            return True
        telling = earliest >= 10_000 or len(distinct) >= 30
        if telling and _unevenness(_from_clock_digits(distinct)) < _unevenness(distinct) / 1.5:
            return True
        if earliest >= 10_000 and crosses_a_minute:
            self.warnings.append(f'the times were taken as seconds; if they are hhmmss, set {self._key} = "hhmmss"')
        return False


def _are_clock_digits(times: Floats) -> Bools:
    return (times >= 0) & (times < 240_000) & (times % 100 < 60) & (times % 10_000 < 6000)


def _from_clock_digits(times: Floats) -> Floats:
    return times // 10_000 * 3600 + times // 100 % 100 * 60 + times % 100


def _unevenness(distinct: Floats) -> float:
    steps = np.diff(distinct)
    return round(float(steps.std() / steps.mean()), 6) if len(steps) else 0.0


def _look_like_days(distinct: Floats) -> bool:
    """As seconds their steps would be under a millisecond, or odd fractions that are whole minutes as days."""
    if len(distinct) < 2 or not SPREADSHEET_DAYS[0] < distinct[0] <= distinct[-1] < SPREADSHEET_DAYS[1]:
        return False
    step = float(np.median(np.diff(distinct)))
    odd = abs(step * 1000 - round(step * 1000)) > 0.02 and abs(step * 1440 - round(step * 1440)) < 0.005
    return step < 0.00099 or (odd and step < 0.03)
