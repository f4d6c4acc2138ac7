"""The ways in which people write a date, taken apart and put together."""

import datetime
import functools
import re
import unicodedata
from typing import NamedTuple

import numpy as np

from jinar.data.codes import assemble

_LANGUAGES = "en", "de", "de_AT", "fr", "es", "it", "pt", "nl"
_OTHER_NAMES = {"maerz": 3, "mrz": 3}  # without an umlaut, and as Excel has it
_CLOCK = r"(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?"
_TIME = re.compile(rf"(?:[t\s,]+|^){_CLOCK}\s*(?:z|utc|gmt)?\s*(?:([-+])(\d\d):?(\d\d)?)?$")
_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)(?:[T ](\d\d):(\d\d)(?::(\d\d))?)?")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_S = r"(?:\s*[-/.,]\s*|\s+)"


class Parts(NamedTuple):
    """`fields` holds the numbers of a date; `order` names them, or is empty if that is open."""

    fields: tuple[int, int, int]
    order: str
    seconds: float = 0.0
    offset: int = 0  # from UTC, in seconds


def folded(text: str) -> str:
    """In lower case and without accents."""
    if not text.isascii():
        text = "".join(
            c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)
        )
    return text.lower()


@functools.cache
def _months() -> dict[str, int]:
    """The number of each month by its names, whole or cut short."""
    from babel.dates import get_month_names

    return _OTHER_NAMES | {
        short: month
        for language in _LANGUAGES
        for width in ("wide", "abbreviated")
        for month, name in get_month_names(width, locale=language).items()
        for length in (3, 4, None)
        if (short := folded(name).rstrip(".")[:length]) != "jui"  # June or July
    }


def month_number(text: str) -> int | None:
    word = folded(text).rstrip(".")
    return _months().get(word) if word.isalpha() and len(word) > 2 else None


def clock(text: str) -> tuple[str, float, int]:
    """What precedes the time of day, that time in seconds, and its offset from UTC."""
    if (match := _TIME.search(text)) is None:
        return text, 0.0, 0
    hour, minute, second, half, sign, ahead, minutes = match.groups()
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    seconds = 3600 * hours + 60 * int(minute) + float((second or "0").replace(",", "."))
    offset = int(f"{sign}1") * (3600 * int(ahead) + 60 * int(minutes or 0)) if sign else 0
    return text[: match.start()], seconds, offset


@functools.lru_cache(2**12)
def parts(text: str) -> Parts | None:
    """The parts of a date, which may be an impossible one; None if `text` looks like no date."""
    if not 5 <= len(text) <= 60 or not re.search(r"\d\d", text):
        return None
    if match := _ISO.fullmatch(text):  # the usual case, ten times sooner
        year, month, day, hour, minute, second = map(int, match.groups("0"))
        return Parts((year, month, day), "ymd", 3600 * hour + 60 * minute + second)
    text = folded(text)
    text, seconds, offset = clock(text)
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\b(of|de) ", "", _WEEKDAY.sub("", text))
    found = _date(re.sub(r"\s*[年月日]\s*", "-", text).strip(" -."))
    return None if found is None else Parts(*found, seconds, offset)


def _date(text: str) -> tuple[tuple[int, int, int], str] | None:
    if match := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text) or re.fullmatch(
        rf"(\d{{4}})(?:{_S}|\s?m)(\d\d?)(?:{_S}(\d\d?))?", text
    ):
        return (int(match[1]), int(match[2]), int(match[3] or 1)), "ymd"
    if match := re.fullmatch(r"(\d\d?)\s?([-/.])\s?(\d\d?)\s?\2\s?(\d{4}|\d\d)", text):
        # Nobody writes the month first between points.
        order = "dmy" if match[2] == "." else ""
        return (int(match[1]), int(match[3]), int(match[4])), order
    if match := re.fullmatch(r"(\d\d?)[-/.](\d{4})", text):
        return (int(match[2]), int(match[1]), 1), "ymd"
    if match := re.fullmatch(rf"(?P<y>\d{{4}}){_S}?q(?P<q>[1-4])", text) or re.fullmatch(
        rf"q(?P<q>[1-4]){_S}?(?P<y>\d{{4}})", text
    ):
        return (int(match["y"]), 3 * int(match["q"]) - 2, 1), "ymd"
    if match := re.fullmatch(rf"(\d{{4}}){_S}?w(\d\d?)(?:-([1-7]))?", text):
        try:
            day = datetime.date.fromisocalendar(int(match[1]), int(match[2]), int(match[3] or 1))
        except ValueError:
            return None
        return (day.year, day.month, day.day), "ymd"
    if match := re.fullmatch(r"(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d", text):  # a week, from pandas
        return _date(match[1])
    return _with_month_name(text)


def _with_month_name(text: str) -> tuple[tuple[int, int, int], str] | None:
    words, digits = re.findall(r"[^\W\d]+", text), re.findall(r"\d+", text)
    if re.search(r"[;|:\t]", text):
        return None
    if len(words) != 1 or not 1 <= len(digits) <= 2 or not (month := month_number(words[0])):
        return None
    if len(digits[0]) == 4:
        digits.reverse()
    if len(digits[-1]) not in (2, 4):
        return None
    if len(digits) == 1:  # Jan-24 may be a month of 2024, or a day of January
        return (int(digits[0]), month, 1), "ymd" if len(digits[0]) == 4 else "ym?"
    return (int(digits[1]), month, int(digits[0])), "ymd"


def lack_years(found: list[Parts]) -> bool:
    """Whether dates like Jan-24 are days without a year, as when the month seldom changes."""
    months = np.array([own.fields[1] for own in found])
    doubtful = any(own.order == "ym?" for own in found) and np.ptp(months) > 0
    return bool(doubtful and np.mean(np.diff(months) == 0) > 0.5)


def readings(found: list[Parts], order: str | None = None) -> dict[str, np.ndarray]:
    """The dates under `order`, or else under each order that is open; NaT where impossible."""
    fields, orders = np.array([p.fields for p in found]), np.array([p.order for p in found])
    if order is not None:
        orders[orders == "dmy"] = ""
    seconds, offsets = np.array([(p.seconds, p.offset) for p in found]).T
    if np.ptp(offsets) and np.ptp(seconds):  # hours run evenly in UTC, and days on the wall clock
        seconds = seconds - offsets
    tried = [order] if order else ["dmy", "mdy", "ymd"] if (orders == "").any() else ["ymd"]
    return {own: _read(fields, np.where(orders == "", own, orders), seconds) for own in tried}


def _read(fields: np.ndarray, orders: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    places = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2), "ym?": (0, 1, 2)}
    year, month, day = np.take_along_axis(fields, np.array([places[o] for o in orders]), 1).T
    return assemble(in_century(year), month, day) + np.round(seconds * 10**6).astype("m8[us]")


def in_century(years: np.ndarray) -> np.ndarray:
    """Two-digit years in full. They form one run, whose last year lies from 1950 to 2049."""
    short = np.unique(years[years < 100])
    if len(short) == 0:
        return years
    last = short[np.argmax(np.diff(short, append=short[0] + 100))]
    last += 2000 if last < 50 else 1900
    return np.where(years < 100, last - (last - years) % 100, years)
