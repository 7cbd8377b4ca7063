"""From the lines of sales files to the sales and stock movements that are stored."""

import json
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from db.load import LatestSale
from db.load_history import Replacement
from flows.config.input import InputSettings
from flows.ingest import limits
from flows.ingest.columns import schemas
from flows.ingest.columns.rows import Rows, other_column
from flows.ingest.formats.sheet import Mask
from flows.ingest.meaning.cover import are_apart, periods_restated, within
from flows.ingest.meaning.identifiers import match_catalogue
from flows.ingest.meaning.line_types import apply_line_types
from flows.ingest.meaning.overlaps import merge_files
from flows.ingest.meaning.periods import DAY, WEEK, settle_periods
from flows.ingest.meaning.prices import priced
from flows.ingest.meaning.records import (
    DAY_SPAN,
    KEY,
    Known,
    in_key_order,
    keys,
    to_arrow,
    with_known_ids,
)
from flows.ingest.meaning.stock_figures import parts, times_of_day, with_placeholders_apart
from flows.ingest.meaning.totals import OPTIONAL, summed

Part = tuple[Rows, pd.DataFrame]


def prepare_sales(
    files: Sequence[Rows], known: Known, latest: LatestSale | None, settings: InputSettings
) -> list[Replacement]:
    """The sales and, if a file says what each line is, the stock movements."""
    for rows in files:
        _check_lines(rows, known, settings)
    dated = settle_periods([(r, with_known_ids(r.kept(), known)) for r in files], latest, settings)
    selling, moving = [], []
    for rows, lines in zip(files, dated, strict=True):
        lines = _without_copies(rows, _in_order(rows, lines), settings)
        if "on_hand" in lines:
            lines = with_placeholders_apart(rows, lines, settings)
        if "movement" in lines:
            moving.append(lines[lines["movement"]])
            lines = lines[~lines["movement"]]
        selling.append((rows, priced(rows, lines, known, settings)))
    if settings.overlapping_files == "sum":
        selling = _pooled(selling)
    records, late, are_new = _late_returns_apart(
        [(rows, _with_cancelled(rows, summed(rows, lines), known)) for rows, lines in selling]
    )
    frame, cover = merge_files(records, lambda f: periods_restated(f[~_returns_only(f)]), settings)
    if (cancelled := frame["units"].isna()).any():
        frame = frame[~cancelled]
    covariates = sorted({name for rows in files for name in rows.others})
    sales = _replacement(frame, late, are_new, cover, covariates, settings)
    return [sales, _movements(moving, cover, settings)] if moving else [sales]


def _check_lines(rows: Rows, known: Known, settings: InputSettings) -> None:
    match_catalogue(rows, known, settings)
    apply_line_types(rows, settings)
    schemas.validate(rows, schemas.sales(known.stores, known.products))
    if "on_hand" in rows.frame and (found := parts(rows, settings)) is not None:
        rows.frame["part"] = found


def _in_order(rows: Rows, lines: pd.DataFrame) -> pd.DataFrame:
    """By product, store and date; then by time, so that the last line has the closing stock."""
    if "on_hand" in lines and (seconds := times_of_day(rows)) is not None:
        return lines.take(np.lexsort((seconds[lines.index], keys(lines))))
    return in_key_order(lines)


def _without_copies(rows: Rows, lines: pd.DataFrame, settings: InputSettings) -> pd.DataFrame:
    """Two shoppers can make identical till lines, but identical totals are one row given twice."""
    again = np.diff(keys(lines), prepend=-1) == 0
    if settings.repeated_rows == "sum" or rows.sheet.preset or not again.any():
        return lines
    repeated = lines.index[again | np.roll(again, -1)]
    cells = pd.DataFrame({i: cells.codes[repeated] for i, cells in enumerate(rows.sheet.columns)})
    copies = repeated[cells.duplicated().to_numpy()]
    if settings.repeated_rows is None:
        totals = lines["days"].iloc[0] == WEEK or "on_hand" in lines
        file_doubled = len(repeated) == len(lines) == 2 * len(copies) >= 20
        if len(copies) < again.sum() or not (totals or file_doubled):
            return lines
    explanation = 'A copy of an earlier row. To count both, set repeated_rows = "sum".'
    rows.reject(copies, explanation, routine=True)
    return lines.drop(copies)


def _pooled(files: list[Part]) -> list[Part]:
    """All daily files' lines as one file's, and all weekly files' as another's."""
    pooled = []
    for days in {int(lines["days"].iloc[0]) for _, lines in files if len(lines)}:
        alike = [part for part in files if len(part[1]) and part[1]["days"].iloc[0] == days]
        lines = pd.concat([lines for _, lines in alike], ignore_index=True)
        pooled.append((alike[0][0], in_key_order(lines)))
    return pooled or files


def _with_cancelled(rows: Rows, records: pd.DataFrame, known: Known) -> pd.DataFrame:
    """With a record of no `units` for each cancelled line, which is never stored.

    It shows that the file speaks for its day, so that an order cancelled since the last export
    goes even if it was the day's only one.
    """
    if not len(rows.cancelled) or rows.period != "daily":
        return records
    lines = with_known_ids(rows.frame.iloc[rows.cancelled][list(KEY)], known).dropna()
    lines = lines[lines["date"].between(0, DAY_SPAN - 1)].assign(days=np.int8(DAY))
    return in_key_order(pd.concat([records, lines]).drop_duplicates(list(KEY)))


def _returns_only(records: pd.DataFrame) -> Mask:
    if "returned" not in records:
        return np.zeros(len(records), bool)
    back = (records["returned"] > 0) | (records["refunds"] > 0)
    return np.asarray((records["units"] == 0) & back)


def _late_returns_apart(files: list[Part]) -> tuple[list[Part], pd.DataFrame, bool]:
    """A return dated outside what its file restates says nothing about that period's sales.

    The flag says that no file can be repeating another's: each has periods of its own.
    """
    kept, late = [], []
    for rows, records in files:
        if (apart := _returns_only(records)).any():
            apart = apart & ~within(records, periods_restated(records[~apart]))
        late.append(records[apart])
        kept.append((rows, records[~apart] if apart.any() else records))
    are_new = False
    if any(len(returns) for returns in late):
        covers = [periods_restated(records[~_returns_only(records)]) for _, records in kept]
        dated = (len(cover) or returns.empty for cover, returns in zip(covers, late, strict=True))
        are_new = all(dated) and are_apart(covers)
    return kept, pd.concat(late, ignore_index=True), are_new


def _with_late_returns(
    frame: pd.DataFrame, late: pd.DataFrame, are_new: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The records with the late returns of their own keys entered, and the other late returns."""
    amounts = ["returned", "refunds"]
    if are_new:
        late = late.assign(
            **{n: late[n].groupby(keys(late)).transform("sum", min_count=1) for n in amounts}
        )
    late = late.sort_values(amounts).drop_duplicates(list(KEY), keep="last")
    at = pd.Index(keys(frame)).get_indexer(pd.Index(keys(late)))
    entered = {}
    for name in amounts:
        values = (
            frame[name].to_numpy(float, copy=True) if name in frame else np.full(len(frame), np.nan)
        )
        own, more = values[at[at >= 0]], late[name].to_numpy()[at >= 0]
        values[at[at >= 0]] = np.fmax(own, more + np.nan_to_num(own) if are_new else more)
        entered[name] = values
    return frame.assign(**entered), late[at < 0]


def _replacement(
    frame: pd.DataFrame,
    late: pd.DataFrame,
    are_new: bool,
    cover: pd.DataFrame,
    covariates: Sequence[str],
    settings: InputSettings,
) -> Replacement:
    if len(late):
        frame, late = _with_late_returns(frame, late, are_new)
    names = [*KEY, "days", "units", "price", "revenue"]
    names += [name for name in OPTIONAL if name in frame]

    def table(records: pd.DataFrame) -> pa.Table:
        if "returned" in records:
            records = records.assign(returned=records["returned"].fillna(0))
        return to_arrow(records, names).append_column("covariates", _json(records, covariates))

    rows, inside = table(frame), within(frame, cover)
    return Replacement(
        "sales",
        rows if inside.all() else rows.filter(inside),
        to_arrow(cover, list(cover.columns)),
        strays=rows.take(np.flatnonzero(~inside)),
        late_returns=table(late) if len(late) else None,
        returns_are_new=are_new,
        listed_only=settings.replace == "listed-products",
    )


def _movements(
    files: list[pd.DataFrame], cover: pd.DataFrame, settings: InputSettings
) -> Replacement:
    """Files that overlap list the same movements, so the later stands unless they are summed."""
    columns = [*KEY, "days"]
    frame = pd.concat(lines.groupby(columns, as_index=False)["moved"].sum() for lines in files)
    how = "sum" if settings.overlapping_files == "sum" else "last"
    frame = frame.groupby(list(KEY), as_index=False).agg({"days": "last", "moved": how})
    advice = "Check the column of units."
    limits.enforce("A stock movement", frame["moved"].abs().max(), limits.UNITS, "units", advice)
    rows = to_arrow(frame.assign(units=frame["moved"].round()), [*columns, "units"])
    inside = pa.array(within(frame, cover), pa.bool_())
    return Replacement(
        "stock_movements",
        rows.filter(inside),
        to_arrow(cover, list(cover.columns)),
        strays=rows.filter(pc.invert(inside)),
        listed_only=settings.replace == "listed-products",
    )


def _json(frame: pd.DataFrame, names: Sequence[str]) -> pa.Array:
    """Each record's covariates as a JSON object, or null where it has none."""
    members = pa.nulls(len(frame), pa.large_string())
    for name in names:
        if other_column(name) in frame:
            values = pa.array(frame[other_column(name)], from_pandas=True).dictionary_encode()
            texts = [f"{json.dumps(name)}:{value:.15g}" for value in values.dictionary.to_pylist()]
            member = pa.array(texts, pa.large_string()).take(values.indices)
            members = pc.coalesce(_joined(members, ",", member), members, member)
    return _joined("{", members, "}")


def _joined(*pieces: pa.Array | str) -> pa.Array:
    """The pieces end to end, or null where one is."""
    texts = [pa.scalar(p, pa.large_string()) if isinstance(p, str) else p for p in (*pieces, "")]
    return pc.binary_join_element_wise(*texts)
