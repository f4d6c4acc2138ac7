"""The names of series, the labels of times and their calendars, as JSON."""

import datetime
import math
from typing import Any

import numpy as np
import pandas as pd

from jinar.data.calendar import Calendar, index_of


def encode_calendar(steps: Calendar) -> dict[str, Any]:
    """A calendar as JSON, with only the keys `unit` and `step` wherever those say all."""
    record: dict[str, Any] = {"unit": steps.unit, "step": int(steps.step)}
    record |= {key: own for key in ("day", "zone", "code", "open") if (own := getattr(steps, key))}
    if (offset := steps.offset) is None:
        return record
    if getattr(pd.offsets, type(offset).__name__, None) is not type(offset):
        raise TypeError(f"the calendar {offset!r} cannot be saved; use one of pandas' own offsets")
    settings = dict(offset.kwds)
    if (days := settings.pop("calendar", None)) is not None:
        settings["weekmask"] = "".join(str(int(day)) for day in days.weekmask)
        settings["holidays"] = tuple(days.holidays.astype(str).tolist())
    record["offset"] = {"name": type(offset).__name__, "n": int(offset.n)}
    record["offset"] |= {"normalize": offset.normalize} | {
        k: encode(v) for k, v in settings.items()
    }
    return record


def decode_calendar(record: dict[str, Any]) -> Calendar:
    offset = None
    if "offset" in record:
        settings = {key: decode(value) for key, value in record["offset"].items()}
        if not issubclass(kind := getattr(pd.offsets, settings.pop("name")), pd.offsets.BaseOffset):
            raise ValueError("unknown calendar")
        offset = kind(**settings)
    rest = {key: record[key] for key in ("day", "zone", "code") if key in record}
    return Calendar(
        record["unit"], record["step"], offset, **rest, open=tuple(record.get("open", ()))
    )


def encode_index(index: pd.Index) -> dict[str, Any]:
    """An index as JSON. Labels that repeat, as a panel's first dates do, are written once."""
    if isinstance(index, pd.MultiIndex):
        return {"names": list(map(encode, index.names)), "labels": list(map(encode, index))}
    record: dict[str, Any] = {"name": encode(index.name)}
    if isinstance(index, pd.RangeIndex):
        return record | {"range": [index.start, index.stop, index.step]}
    if not index.is_unique:
        codes, index = pd.factorize(index, use_na_sentinel=False)
        record["codes"] = codes.tolist()
    return record | {"labels": list(map(encode, index.tolist()))}


def decode_index(record: dict[str, Any]) -> pd.Index:
    if "range" in record:
        return pd.RangeIndex(*record["range"], name=decode(record["name"]))
    labels = list(map(decode, record["labels"]))
    if "names" in record:
        return pd.MultiIndex.from_tuples(labels, names=list(map(decode, record["names"])))
    kinds = set(map(type, labels))
    mixed = int in kinds and len(kinds) > 1  # 1 must not become 1.0
    index = pd.Index(labels, object, tupleize_cols=False) if mixed else index_of(labels)
    index.name = decode(record["name"])
    if isinstance(index, pd.DatetimeIndex) and index.hasnans and not index.isna().all():
        index = index.as_unit(labels[index.notna().argmax()].unit)  # pandas 2 forgets it
    return index[np.array(record["codes"], np.int64)] if "codes" in record else index


def encode(label: Any) -> Any:
    if isinstance(label, np.datetime64):
        label = pd.Timestamp(label)
    label = label.item() if isinstance(label, np.generic) else label
    if label is None or label is pd.NA or isinstance(label, str | int):
        return None if label is pd.NA else label
    if isinstance(label, float):
        return label if math.isfinite(label) else {"float": str(label)}
    if isinstance(label, tuple):
        return {"tuple": list(map(encode, label))}
    if isinstance(label, bytes):
        return {"bytes": label.hex()}
    if isinstance(label, pd.Period):
        return {"period": label.start_time.isoformat(), "frequency": label.freqstr}
    if label is pd.NaT:
        return {"time": "NaT", "unit": "us", "zone": None}
    if isinstance(label, datetime.datetime):
        time = pd.Timestamp(label)
        return {"time": time.isoformat(), "unit": time.unit, "zone": _zone_name(time)}
    if isinstance(label, datetime.date):
        return {"date": label.isoformat()}
    if isinstance(label, datetime.time):
        return {"clock": label.isoformat()}
    if isinstance(label, datetime.timedelta):
        return {"seconds": label.total_seconds()}
    raise TypeError(
        f"the label {label!r} cannot be saved; name series by text, numbers, dates or tuples of them"
    )


def decode(value: Any) -> Any:
    match value:
        case {"float": text}:
            return float(text)
        case {"tuple": items}:
            return tuple(map(decode, items))
        case {"bytes": digits}:
            return bytes.fromhex(digits)
        case {"period": start, "frequency": frequency}:
            return pd.Period(pd.Timestamp(start), frequency)
        case {"time": text, "unit": unit, "zone": zone}:
            time = pd.Timestamp(text).as_unit(unit)
            return time if zone is None else time.tz_convert(zone)
        case {"date": text}:
            return datetime.date.fromisoformat(text)
        case {"clock": text}:
            return datetime.time.fromisoformat(text)
        case {"seconds": seconds}:
            return datetime.timedelta(seconds=seconds)
        case dict() | list():
            raise ValueError(f"unknown label {value!r:.60}")
    return value


def _zone_name(time: pd.Timestamp) -> str | None:
    """Arrow names the zones of zoneinfo, pytz and dateutil alike."""
    if time.tz is None:
        return None
    import pyarrow as pa

    return str(pa.timestamp("us", time.tz).tz)
