"""The names of series and the labels of times, as JSON."""

import datetime
import math
from typing import Any

import numpy as np
import pandas as pd


def encode_index(index: pd.Index) -> dict[str, Any]:
    """Each distinct label is written once if labels repeat, as a panel's first dates do."""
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
    mixed = object if int in kinds and len(kinds) > 1 else None  # or 1 would become 1.0
    index = pd.Index(labels, mixed, name=decode(record["name"]), tupleize_cols=False)
    if isinstance(index, pd.DatetimeIndex) and not index.isna().all():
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
        case dict() | list():
            raise ValueError(f"unknown label {value!r:.60}")
    return value


def _zone_name(time: pd.Timestamp) -> str | None:
    """Arrow names the zones of zoneinfo, pytz and dateutil alike."""
    if time.tz is None:
        return None
    import pyarrow as pa

    return str(pa.timestamp("us", time.tz).tz)
