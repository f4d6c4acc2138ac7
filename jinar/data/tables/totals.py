"""Totals among the data: in rows that have no time, and as series beside their parts."""

import numpy as np
import pandas as pd

from jinar.data.tables import names, roles, spellings
from jinar.data.tables.cells import Kind
from jinar.data.tables.dates import Times
from jinar.data.tables.numerals import numbers_of
from jinar.data.tables.options import Options, flag, quoted
from jinar.data.tables.table import Column, Table

_FEW = 100  # among so many series, every subtotal is sought
_TELLING = 5  # so many sums of several terms are no coincidence


def without_total_rows(table: Table, options: Options) -> Table:
    timed = [c for c in table.columns if c.key in names.DATES | names.STEPS or _is_dated(c)]
    if options.totals == "keep" or "totals" in options.settled:
        return table
    untimed = [~np.isin(column.kinds, [Kind.DATE, Kind.NUMBER]) for column in timed]
    if not all(own.any() for own in untimed):
        return table
    rows, cause = _labelled_totals(table), "is labelled as a total"
    for column, own in zip(timed, untimed, strict=True):
        rows &= own[column.codes]
    if not rows.any() and _ends_in_sums(table, options, 2 if timed else _TELLING):
        rows[-1], cause = True, "is the sum of the rows above it"
    if not rows.any():
        return table
    if options.totals is None:
        raise ValueError(
            f"{table.place(int(rows.argmax()))} of {table.name} {cause}; leave such rows out with "
            f"{flag('totals', 'drop')}, or read them as data with {flag('totals', 'keep')}"
        )
    if rows.all():
        raise ValueError(f"{table.name} has nothing but totals")
    return table.take(np.flatnonzero(~rows))


def _is_dated(column: Column) -> bool:
    return column.key not in ("unique_id", "y") and column.kind == Kind.DATE


def _labelled_totals(table: Table) -> np.ndarray:
    """Rows that say "Total". In many rows of a column of names, it is that of a series."""
    labelled = np.zeros(len(table), bool)
    for column in table.columns[:8]:
        if column.is_numeric or not len(words := np.flatnonzero(column.kinds == Kind.TEXT)):
            continue
        folded = map(spellings.folded, map(str, column.distinct[words]))
        marked = np.isin(column.codes, words[[*map(bool, map(names.TOTAL.fullmatch, folded))]])
        if marked.sum() == 1 or not roles.may_name_series(column):
            labelled |= marked
    return labelled


def _ends_in_sums(table: Table, options: Options, least: int) -> bool:
    """With fewer than `least` terms, a true last count equals their sum by chance too often."""
    sums = False
    if len(table.columns) == 1 and table.columns[0].anonymous:  # a total in a Series has a label
        return False
    for column in table.columns:
        if not column.is_numeric and column.kinds[column.codes[-1]] in (Kind.BLANK, Kind.TEXT):
            continue
        if column.kind == Kind.DATE:
            return False
        if column.kind != Kind.NUMBER or column.is_index or column.key in names.ROW_LABELS:
            continue
        values = numbers_of(table, column, options.decimal).values
        if np.isnan(values[-1]).all():
            continue
        values = np.nan_to_num(values, posinf=0, neginf=0) if values.dtype.kind == "f" else values
        if names.is_time(column.key) or not np.allclose(values[:-1].sum(axis=0), values[-1]):
            return False
        sums |= bool(np.max(np.count_nonzero(values[:-1], axis=0)) >= least)
    return sums


def among_columns(values: np.ndarray, labels: pd.Index, options: Options) -> np.ndarray:
    """Which series are totals to be left out, of those in the rows of `values`."""
    if len(values) < 3:
        return np.zeros(len(values), bool)
    then = values[:, np.nan_to_num(np.fmax.reduce(values, axis=0)).argmax()]
    if not _may_have_total(labels, then[then > 0]):
        return np.zeros(len(values), bool)
    return _judged(np.where(values >= 0, values.astype(float), np.nan), labels, options)


def among_rows(
    values: np.ndarray, when: Times, keys: list[Column], options: Options
) -> np.ndarray | None:
    """The rows to be left out, if one of the names in a column of `keys` is that of a total."""
    if not keys:
        return None
    times = when.ranked[0]
    top = (np.nan_to_num(values) if values.dtype.kind == "f" else values).argmax()
    then, found = np.flatnonzero(times == times[top]), None
    for column in keys:
        labels = pd.Index(column.given, column.given.dtype, tupleize_cols=False)
        positive = then[values[then] > 0]
        shares = np.bincount(column.codes[positive], values[positive], len(labels))
        if len(labels) < 3 or not _may_have_total(labels, shares):
            continue
        shape, known = (len(labels), times.max() + 1), (values >= 0) & (times >= 0)
        cells = np.ravel_multi_index((column.codes[known], times[known]), shape)
        sums = np.bincount(cells, values[known], shape[0] * shape[1])
        sums[np.bincount(cells, minlength=len(sums)) == 0] = np.nan
        marked = _judged(sums.reshape(shape), labels, options)
        if marked.any():
            found = marked[column.codes] | (False if found is None else found)
    return found


def _may_have_total(labels: pd.Index, shares: np.ndarray) -> bool:
    """`shares` are the series' counts at the time of the largest, which a total would have."""
    return (
        len(labels) <= _FEW or 2 * shares.max(initial=0) >= shares.sum() or bool(_say_total(labels))
    )


def _say_total(labels: pd.Index) -> dict[int, bool]:
    """The series whose names say so, and for each whether it says no more than that."""
    text = "" if labels.dtype.kind != "O" else "\0".join(map(str, labels.tolist())).lower()
    if not any(word in text for word in ("tota", "sum", "gesamt", "all")):
        return {}
    texts = (" ".join(names.key_of(str(label)).split("_")) for label in labels.tolist())
    found = ((k, names.SAYS_TOTAL.search(own), own) for k, own in enumerate(texts))
    return {k: match[0] == own for k, match, own in found if match}


def _judged(values: np.ndarray, labels: pd.Index, options: Options) -> np.ndarray:
    """The series that are sums of others. A name only lowers the evidence that this takes."""
    found, sizes = np.zeros(len(values), bool), np.nansum(values, axis=1)
    called = _say_total(labels)
    complete = values[:, ~np.isnan(values).any(axis=0)]
    dependent = len(values) <= _FEW and np.linalg.matrix_rank(complete @ complete.T) < len(values)
    order = np.argsort(sizes, kind="stable").tolist()
    for k in (k for k in order if sizes[k] and (dependent or k in called or k == order[-1])):
        # A total holds each of its parts; but for a revision now and then.
        known = ~np.isnan(values[k])
        held = ~found & (np.sum(values > values[k], axis=1) <= 0.05 * known.sum())
        held[k] = False
        if len(parts := values[held]) < 2:
            continue
        total, sums = values[k], np.nansum(parts, axis=0)
        terms = parts if _is_sum(total, parts) or len(parts) > _FEW else _terms(total, parts)
        telling = np.sum(np.sum(terms[:, known] > 0, axis=0) > 1)
        found[k] = telling >= (1 if k in called else _TELLING) and _is_sum(total, terms)
        if k in called and not found[k]:
            follows = _move_together(total, sums)
            near = follows and sizes[k] <= 1.5 * sums.sum()
            of_all = called[k] and held.sum() == np.sum(~found) - 1
            found[k] = (near or of_all) and _holds(total, parts)
            if called[k] and follows and not found[k]:
                raise ValueError(
                    f"{quoted(labels[k])} is called a total, but is no sum of other series; remove it "
                    f"from the data, or read it as a series with {flag('totals', 'keep')}"
                )
    if found.any() and options.totals is None:
        largest = labels[int(np.where(found, sizes, 0).argmax())]
        raise ValueError(
            f"{quoted(largest)} is a total of other series, so a sum over all would "
            f"count those twice; leave it out with {flag('totals', 'drop')}, or read it as they "
            f"are with {flag('totals', 'keep')}"
        )
    return found


def _move_together(one: np.ndarray, other: np.ndarray) -> bool:
    one, other = (own - own.mean() for own in (one[~np.isnan(one)], other[~np.isnan(one)]))
    return bool(one @ other > 0.5 * np.sqrt((one @ one) * (other @ other)))


def _holds(total: np.ndarray, parts: np.ndarray) -> bool:
    """Whether it is at least their sum, as when some of its parts are not listed."""
    return bool(np.mean(1.02 * total < np.nansum(parts, axis=0)) <= 0.05)


def _is_sum(total: np.ndarray, parts: np.ndarray) -> bool:
    """At every time at which it is known; where a part is not, it may be more."""
    rest = total - np.nansum(parts, axis=0)
    agrees = np.isnan(total) | (rest == 0) | ((rest > 0) & np.isnan(parts).any(axis=0))
    return bool(agrees.all() and np.mean(rest[~np.isnan(total)] == 0) > 0.5)


def _terms(total: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """Those of the parts that a subtotal adds up, by least squares."""
    known = ~np.isnan(total)
    return parts[np.linalg.lstsq(np.nan_to_num(parts[:, known].T), total[known])[0] > 0.5]
