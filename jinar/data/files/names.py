"""What columns are usually called, as `Column.key` spells it."""

import re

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
TIMES = DATES.union(STEPS, *PARTS.values())
ROW_LABELS = {"", "index", "row", "rownames", "row.names", "unnamed:_0", "obs", "#", "weekday"}
COUNTS = {"count", "counts"}
ID = re.compile(
    r"(.*[_.])?(id|sku|code|key)|(series|item|product|part|store|shop|article)(_?(id|no|nr|number|name))?"
)
TOTAL = re.compile(
    r"(grand |sub-? ?)?(totals?|totale|totaal|summe|gesamt\w*|insgesamt)\b.*|(sum|suma|somme|average|mean):?"
)
NOTE = re.compile(r"(sources?|notes?|quelle|fuente)\s*:|[#*©]\s*[^\W\d]{3}", re.IGNORECASE)
NUMBERED_TIME = re.compile(r"(?:t|d|w|m|day|week|month|period)_?(\d+)")
KNOWN = TIMES | COUNTS | {"y", "value", "unique_id"}
