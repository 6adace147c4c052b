"""Reading the user's data files."""

import argparse
import codecs
import csv
import gzip
import io
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.datasets import load_svmlight_file

SHIPPED = Path(__file__).parents[1] / "data"
MISSING = {"", "?", "-", "na", "n/a", "#n/a", "nan", "null", "none"}
# More numbers than this with each unit, such as "12 kg", are measurements and no categories.
_FEW = 5


class Data(NamedTuple):
    name: str
    X: Any
    y: np.ndarray | None = None
    text_columns: Sequence[int] = ()

    def frame(self, max_levels: float = np.inf) -> Any:
        """Give X with its text as categories, for the models that take those."""
        if not self.text_columns:
            return self.X * 1.0
        frame = pd.DataFrame(self.X).add_prefix("x")
        for name in frame.columns[list(self.text_columns)]:
            if frame[name].nunique() <= max_levels:
                frame[name] = frame[name].map("c{:.0f}".format, "ignore").astype("category")
        return frame


def rows_of(X: Any, rows: np.ndarray) -> Any:
    return X.iloc[rows] if isinstance(X, pd.DataFrame) else X[rows]


def parse_command_line(
    description: str, tasks: Sequence[str] = ()
) -> tuple[bool, str | None, list[Data]]:
    """Say whether a quick run is wanted and of which task, and read the files that are named."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("files", nargs="*", type=Path, help="CSV or .svmlight files, or their .gz")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, only to check the set-up")
    parser.add_argument(
        "--label",
        help="the column to predict, or 'none'; by default the last, if the task needs one or it "
        "holds text or up to 20 whole numbers",
    )
    if tasks:
        parser.add_argument("--task", choices=tasks, help="by default all, or what suits a file")
    parser.add_argument("--encoding", help="by default UTF-8, or what a byte-order mark says")
    parser.add_argument("--decimal", default=".", choices=".,", help="the decimal mark")
    options = vars(parser.parse_args())
    quick, task, tables = options.pop("quick"), options.pop("task", None), []
    for path in options.pop("files"):
        try:
            tables.append(data := read_file(path, task=task, **options))
        except (OSError, ValueError, LookupError, EOFError, csv.Error) as error:
            parser.error(f"{path}: {error}")
        classes = "no labels" if data.y is None else f"{len(set(data.y))} distinct labels"
        print(f"{path}: {data.X.shape[0]} rows, {data.X.shape[1]} columns, {classes}")
    return quick, task, tables


def read_file(
    path: Path,
    label: str | None = None,
    encoding: str | None = None,
    decimal: str = ".",
    task: str | None = None,
) -> Data:
    """Read a table. Text columns become numbered categories, and missing values NaN."""
    name, content = path.name.split(".")[0], path.read_bytes()
    content = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    if ".svmlight" in path.suffixes:
        if task not in (None, "classifiers"):
            raise ValueError("sparse files serve only --task classifiers. Give a CSV file.")
        return Data(name, *load_svmlight_file(io.BytesIO(content)))
    cells, y = _cells(_decode(content, encoding), decimal), None
    if task is not None:
        is_wanted = task not in ("densities", "synthetic", "imputers", "wrong_cells")
        label = label or (cells.columns[-1] if is_wanted else "none")
        if is_wanted and (label == "none" or cells.shape[1] < 2):
            raise ValueError(f"--task {task} needs a column to predict, and another. Give --label.")
    if label is None:
        last = _numbers(cells.iloc[:, -1].dropna(), decimal)
        is_class = last.isna().all() or (last.nunique() <= 20 and (last % 1 == 0).all())
        label = cells.columns[-1] if is_class and cells.shape[1] > 1 else "none"
    if label != "none":
        if label not in cells:
            raise ValueError(f"there is no column {label!r}. Give --label one of {list(cells)}.")
        cells = cells.dropna(subset=[label])
        y = _labels(cells.pop(label), decimal, task)
    cells = cells.dropna(axis=1, how="all")
    columns = [column for _, column in cells.items()]
    texts = [i for i, column in enumerate(columns) if _numbers(column, decimal).isna().all()]
    return Data(name, np.column_stack([_values(c, decimal) for c in columns]), y, texts)


def read_frame(path: Path, encoding: str | None = None, decimal: str = ".") -> pd.DataFrame:
    """Read a table, and keep as text the columns that are not all numbers."""
    content = path.read_bytes()
    content = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    frame = _cells(_decode(content, encoding), decimal).reset_index(drop=True)
    for name, cells in frame.items():
        numbers = _numbers(cells, decimal)
        frame[name] = (
            numbers
            if numbers.count() == cells.count()
            else cells.astype("str").where(cells.notna())
        )
    return frame.dropna(subset=frame.columns[-1])


def _labels(cells: pd.Series, decimal: str, task: str | None) -> np.ndarray:
    if task == "regressors":
        if _numbers(cells, decimal).isna().all():
            raise ValueError(
                f"the column {cells.name!r} holds no numbers. Give --label or --decimal."
            )
        return _values(cells, decimal)
    if task == "outliers":
        if cells.nunique() != 2:
            raise ValueError(f"the column {cells.name!r} must have two values. Give --label.")
        return (cells == cells.value_counts().index[-1]).to_numpy(bool)
    return cells.to_numpy(str)


def _decode(content: bytes, encoding: str | None) -> str:
    if encoding is None:
        is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        encoding = "utf-16" if is_wide else "utf-8-sig"
    try:
        text = content.decode(encoding)
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise ValueError(f"this is not {encoding} text. Give --encoding, such as cp1252.")
    return text


def _cells(text: str, decimal: str) -> pd.DataFrame:
    """Split text into a frame of strings, indexed by line."""

    def rows_with(delimiter: str) -> dict[int, list[str]]:
        reader = csv.reader(io.StringIO(text, None), delimiter=delimiter, skipinitialspace=True)
        rows = ((reader.line_num, [cell.strip() for cell in row]) for row in reader)
        return {line: row for line, row in rows if any(row) and not _is_comment(row)}

    def usual_width(rows: dict[int, list[str]]) -> int:
        return Counter(map(len, rows.values())).most_common(1)[0][0] if rows else 0

    candidates = map(rows_with, "\t;|,".replace(decimal, ""))
    rows = next((rows for rows in candidates if usual_width(rows) > 1), None) or rows_with("\t")
    width = usual_width(rows)
    # Titles above the table fill a single cell.
    while width > 1 and rows and not any(next(iter(rows.values()))[1:]):
        del rows[next(iter(rows))]
    if len(rows) < 2:
        raise ValueError("there is no table here. Give a file with one row on each line.")
    for line, row in rows.items():
        if len(row) != width:
            raise ValueError(f"line {line} has {len(row)} cells, and most have {width}. Mend it.")
    cells = pd.DataFrame.from_dict(rows, orient="index")
    cells = cells.mask(cells.map(lambda cell: cell.lower() in MISSING)).dropna(axis=1, how="all")
    if _numbers(cells.iloc[0], decimal).notna().any():
        return cells.rename(columns=str)
    # A column without a name holds row numbers.
    return cells.iloc[1:].set_axis(cells.iloc[0], axis=1).loc[:, cells.iloc[0].notna().to_numpy()]


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith("#") and row[0].lower() not in MISSING and not any(row[1:])


def _numbers(cells: pd.Series, decimal: str) -> pd.Series:
    swap = str.maketrans({",": ".", ".": ","} if decimal == "," else {})
    numbers = pd.to_numeric(cells.astype(str).str.translate(swap), errors="coerce")
    return numbers.where(np.isfinite(numbers))


def _values(cells: pd.Series, decimal: str) -> np.ndarray:
    numbers = _numbers(cells, decimal)
    unread = cells[numbers.isna()].dropna()
    if unread.empty:
        return numbers.to_numpy(float)
    # Numbers in another spelling must not pass for categories.
    units = unread.str.extract(r"^\W*\d[\d.,]*(\D+)$").dropna()
    has_unit = 2 * len(units) > len(unread) and unread.nunique() > _FEW * len(
        units.drop_duplicates()
    )
    has_unit |= unread.str.fullmatch(r"\W*\d+[.,]\d+ ?[^\d.,]{1,8}").all()
    if numbers.notna().any() or has_unit or unread.str.fullmatch(r"[\W\d]*\d[\W\d]*").any():
        raise ValueError(
            f"line {unread.index[0]} has {unread.iloc[0]!r} in the column {cells.name!r}. Write "
            "plain numbers without units, give --decimal for a decimal comma, or remove "
            "the line or column."
        )
    return np.where(cells.isna(), np.nan, pd.factorize(cells, sort=True)[0])


def spambase() -> list[Data]:
    """Read Spambase as it is, and as word presence."""
    data = read_file(SHIPPED / "spambase.csv.gz")
    return [data._replace(name="Spambase"), Data("binary Spambase", data.X[:, :54] > 0, data.y)]


def shipped(file: str, name: str, task: str, label: str | None = None) -> Data:
    return read_file(SHIPPED / f"{file}.csv.gz", label, task=task)._replace(name=name)
