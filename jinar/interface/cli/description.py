"""What a command says that it has read."""

from typing import Any

from jinar.data.tables.options import listing, quoted
from jinar.data.tables.reading import Reading
from jinar.data.times import shown


def described(reading: Reading) -> tuple[str, dict[str, Any]]:
    """What was read, as a sentence and as a record: the columns in each role, and the calendar."""
    table, when, line = reading.table, reading.when, reading.line
    wide = [] if reading.options.count_rows else list(map(str, reading.labels))
    counted = [own.column.name for own in reading.counted[: len(wide)]] if reading.ids else wide
    timed, named = ([c.name for c in own] for own in (when.columns if when else [], reading.ids))

    parts = [
        f"counts from {table.across or listing(counted)}" if counted else "a count of the rows"
    ]
    steps = "rows in their order"
    if when is not None:
        across = [*map(quoted, timed[:-1]), "the header"] if table.across else []
        parts.append(f"times from {', '.join(across) or listing(timed)}")
        steps = " and ".join(map(str, list(dict.fromkeys(line.calendars))[:4]))
        steps += f" ({when.note})" * bool(when.note)
        times = line.labels()
        steps += f", {shown(times, times.argmin())} to {shown(times, times.argmax())}"
    if named:
        parts.append(f"{len(reading.labels):,} series from {listing(named)}")
    else:
        parts.append("a series in each column" if len(counted) > 1 else "one series")
    record = {"counts": counted, "times": timed, "series": named, "calendar": steps}
    return f"Read {'; '.join(parts)}; {steps}", record
