"""What columns are usually called, as `key_of` spells it."""

import functools
import re
from typing import Any

import numpy as np

from jinar.data.tables import spellings

DATES = {"date", "ds", "datetime", "date_time", "timestamp", "datum", "fecha", "dates"}
STEPS = {"t", "time", "period", "step"}
PARTS = {
    "year": {"year", "yr", "yyyy", "jahr", "annee", "ano", "anno", "jaar"},
    "quarter": {"quarter", "qtr", "quartal", "trimestre"},
    "month": {"month", "mon", "monat", "mois", "mes", "mese", "maand"},
    "week": {"week", "wk", "woche", "kw", "semaine", "semana"},
    "day": {"day", "tag", "jour", "dia", "giorno", "dag"},
    "hour": {"hour", "hr", "stunde", "heure", "hora"},
}
ROW_LABELS = {"", "index", "row", "rownames", "row.names", "unnamed:_0", "obs", "#", "weekday"}
COUNTS = {"count", "counts", "cnt"}
COUNTED = re.compile(
    r"(.*_)?(counts?|cnt|cases|deaths|claims|admissions|sales|sold|units|qty|quantity|demand|y|n"
    r"|visits|visitors|calls|orders|patients|anzahl|menge|falle)(_.*)?|value"
)
"""Likely to hold the counts, though other columns may as well."""
FEATURES = re.compile(
    r"(is_)?(season|mnth|holiday|weekend|working_?day|(day_?of_?(week|year)|dow|wochentag)|weather\w*|temp(erature)?"
    r"|(on_?)?promo(tion)?|(unit_?|sell_)?price|preis|age|sex|gender|pop(ulation)?(_?data)?_?\d*|lat(itude)?|lon(g_|gitude)?)"
)
"""Numbers that describe a row, and count nothing that happens."""
RATE = re.compile(r"(.*_)?(rate|per|pct|percent|share|ratio|avg|average|mean|incidence)(_.*)?")
RUNNING = re.compile(r"(.*_)?(cum|cumul\w*|kumuliert\w*|ytd|running_total)(_.*)?")
SERIES = re.compile(
    r"(series|item|product|part|store|shop|article|location|region|area|site|branch|ward)"
    r"(_?(id|no|nr|number|name))?"
)
ID = re.compile(rf"(.*[_.])?(id|sku|code|key|fips)|{SERIES.pattern}")
SAYS_TOTAL = re.compile(
    r"\b((sub|grand ?)?total[se]?|totaal|summe|(ins)?gesamt\w*|(over)?all|sum)\b"
)
"""In the name of a series. Whether it is a total, its counts tell."""
TOTAL = re.compile(
    r"(grand[ _]|sub-? ?)?(totals?|totale|totaal|summe|gesamt\w*|insgesamt)\b.*|(sum|suma|somme|average|mean):?"
)
"""The whole label of a row that has no time."""
NOTE = re.compile(r"(sources?|notes?|quelle|fuente)\s*:|[#*©]\s*[^\W\d]{3}", re.IGNORECASE)
NUMBERED_TIME = re.compile(r"(?:t|d|w|m|day|week|month|period)_?(\d+)")
FISCAL = re.compile(r"fy|.*(fiscal|financial|geschaftsjahr|season|saison|temporada).*")

_PART_OF = {name: part for part, own in PARTS.items() for name in own}
_PART_OF |= {"fy": "year", "dom": "day", "yyyyww": "week", "yyyymm": "month", "mnth": "month"}
# Words around a part that do not change what it is, as in MMWR Year or day_of_month.
_BEFORE = (
    "(?:current)?mmwr|cdc|iso|epi(?:demiologic(?:al)?)?|cal(?:endar)?|kalender|melde|fiscal"
    "|financial|geschafts|report(?:ing|ed)?|surveillance|year|yr"
)
_AFTER = "of(?:the)?(?:year|month)|number|num|no|nr|name|iso|mmwr|epi(?:demiologica|demiologique)?"
_QUALIFIED = re.compile(rf"(?:{_BEFORE})*?({'|'.join(_PART_OF)})(?:{_AFTER})?")


def key_of(name: str) -> str:
    """The name as it is compared: "Unique ID" is unique_id."""
    return "_".join(spellings.folded(name).replace("_", " ").split())


@functools.lru_cache(2**10)
def part_of(key: str) -> str | None:
    """The part of a date that a column of this name holds, such as "week" for year_week."""
    match = _QUALIFIED.fullmatch(re.sub(r"[\W_]", "", key))
    if match is None or (_PART_OF[match[1]] == "day" and "year" in key):
        return None
    return _PART_OF[match[1]]


def is_time(key: str) -> bool:
    return key in DATES or key in STEPS or part_of(key) is not None


def says_time(name: Any) -> bool:
    """Whether a name as it was given, of any type, is one for times."""
    return is_time(key_of(str(name)))


def are_telling(labels: list[Any]) -> np.ndarray:
    """Whether each of many names may give its column a role, or is a word among dates.

    Names that differ only in their digits, as those of thousands of series do, are tried once.
    """
    shapes = re.sub(r"\d+", "0", "\0".join(map(str, labels))).split("\0")
    if len(shapes) != len(labels):
        return np.ones(len(labels), bool)
    telling = {shape for shape in set(shapes) if _is_telling(key_of(shape))}
    if len(words := {shape for shape in set(shapes) if "0" not in shape}) < len(labels) / 8:
        telling |= words
    return np.fromiter(map(telling.__contains__, shapes), bool, len(shapes))


def _is_telling(key: str) -> bool:
    patterns = FEATURES, ID, TOTAL
    return is_known(key) or key in ROW_LABELS or any(own.fullmatch(key) for own in patterns)


def is_known(key: str) -> bool:
    return is_time(key) or key in COUNTS or key in ("y", "value", "unique_id")
