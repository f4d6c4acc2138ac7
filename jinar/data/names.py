"""What columns are usually called, as `key_of` spells it."""

import functools
import re

from jinar.data import spellings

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
    r"(.*_)?(counts?|cnt|cases|deaths|claims|admissions|sales|sold|units|qty|quantity|demand|y|n)(_.*)?"
)
"""Likely to hold the counts, though other columns may as well."""
FEATURES = re.compile(
    r"(is_)?(season|mnth|holiday|weekend|working_?day|(day_?of_?week|dow)|weather\w*|temp(erature)?"
    r"|promo(tion)?|price|age|sex|gender|pop(ulation)?(_?data)?_?\d*|lat(itude)?|long?(itude)?_?)"
)
"""Numbers that describe a row, and count nothing that happens."""
ID = re.compile(
    r"(.*[_.])?(id|sku|code|key)|(series|item|product|part|store|shop|article)(_?(id|no|nr|number|name))?"
)
TOTAL = re.compile(
    r"(grand[ _]|sub-? ?)?(totals?|totale|totaal|summe|gesamt\w*|insgesamt)\b.*|(sum|suma|somme|average|mean):?"
)
NOTE = re.compile(r"(sources?|notes?|quelle|fuente)\s*:|[#*©]\s*[^\W\d]{3}", re.IGNORECASE)
NUMBERED_TIME = re.compile(r"(?:t|d|w|m|day|week|month|period)_?(\d+)")
FISCAL = re.compile(r"fy|.*(fiscal|financial|season|saison|temporada).*")

_PART_OF = {name: part for part, own in PARTS.items() for name in own}
_PART_OF |= {"fy": "year", "dom": "day", "yyyyww": "week", "yyyymm": "month", "mnth": "month"}
# Words around a part that do not change what it is, as in MMWR Year or day_of_month.
_BEFORE = (
    "(?:current)?mmwr|cdc|iso|epi(?:demiologic(?:al)?)?|cal(?:endar)?|kalender|melde|fiscal"
    "|financial|report(?:ing|ed)?|surveillance|year|yr"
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


def is_known(key: str) -> bool:
    return is_time(key) or key in COUNTS or key in ("y", "value", "unique_id")
