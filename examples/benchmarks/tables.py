"""Reading the user's data files."""

import argparse
import codecs
import gzip
import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.datasets import load_svmlight_file

from skbayestree._input.schema import Schema

SHIPPED = Path(__file__).parents[1] / "data"
# The last column is taken for labels if it has at most so many whole numbers.
_MAX_CLASSES = 20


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
        except (OSError, ValueError, LookupError, EOFError) as error:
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
    """Read a table into numbers as the estimators do, so that every peer gets the same ones."""
    name = path.name.split(".")[0]
    if ".svmlight" in path.suffixes:
        if task not in (None, "classifiers"):
            raise ValueError("sparse files serve only --task classifiers. Give a CSV file.")
        return Data(name, *load_svmlight_file(io.BytesIO(_content(path))))
    return as_data(name, read_frame(path, encoding, decimal), label, task)


def as_data(
    name: str, frame: pd.DataFrame, label: str | None = None, task: str | None = None
) -> Data:
    label = _label_of(frame, label, task)
    y = None
    if label is not None:
        frame = frame.dropna(subset=[label])
        y = _labels(frame.pop(label), task)
    X, categories = _numbers(frame)
    return Data(name, X, y, categories)


def read_frame(path: Path, encoding: str | None = None, decimal: str = ".") -> pd.DataFrame:
    """Let pandas read a table, once its separator and its first line are found."""
    lines = _decode(_content(path), encoding).strip("\r\n").splitlines(keepends=True)
    if len(lines) < 2:
        raise ValueError("there is no table here. Give a file with one row on each line.")
    # A comma comes last, since it may also stand within the cells that the others separate.
    is_used = {mark: np.mean([mark in line for line in lines[:100]]) > 0.5 for mark in "\t;|,"}
    separator = next((mark for mark in is_used if is_used[mark] and mark != decimal), "\t")
    # Titles above the table fill a single cell.
    is_title = [
        is_used[separator] and separator not in line.rstrip(f"\r\n{separator}")
        for line in lines[:20]
    ]
    text = "".join(lines[int(np.argmin(is_title)) :])
    options = {"sep": separator, "decimal": decimal, "skipinitialspace": True, "low_memory": False}
    first = pd.read_csv(io.StringIO(text), header=None, nrows=1, **options)
    has_header = first.select_dtypes("number").isna().all(axis=None)
    frame = pd.read_csv(io.StringIO(text), header=0 if has_header else None, **options)
    frame = frame.rename(columns=lambda name: str(name).strip())
    # A first column without a name holds row numbers.
    frame = frame.drop(columns="Unnamed: 0", errors="ignore").dropna(axis=1, how="all")
    if frame.columns.str.startswith("Unnamed: ").any():
        raise ValueError("the header leaves columns without names. Give it one full line.")
    return frame.dropna(how="all").reset_index(drop=True)


def _content(path: Path) -> bytes:
    content = path.read_bytes()
    return gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content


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


def _numbers(frame: pd.DataFrame) -> tuple[np.ndarray, list[int]]:
    """Give the cells as numbers, and the columns in which those are the codes of categories."""
    schema, table = Schema.fit(frame)
    return table, [index for index, column in enumerate(schema.columns) if column.is_category]


def _label_of(frame: pd.DataFrame, label: str | None, task: str | None) -> str | None:
    """Name the column to predict, if there is one."""
    is_needed = task not in (None, "densities", "synthetic", "imputers", "wrong_cells")
    if label is None:
        last, categories = _numbers(frame.iloc[:, -1:].dropna())
        is_class = categories or (len(np.unique(last)) <= _MAX_CLASSES and (last % 1 == 0).all())
        is_likely = task is None and is_class and frame.shape[1] > 1
        label = frame.columns[-1] if is_needed or is_likely else "none"
    if is_needed and (label == "none" or frame.shape[1] < 2):
        raise ValueError(f"--task {task} needs a column to predict, and another. Give --label.")
    if label != "none" and label not in frame:
        raise ValueError(f"there is no column {label!r}. Give --label one of {list(frame)}.")
    return None if label == "none" else label


def _labels(cells: pd.Series, task: str | None) -> np.ndarray:
    if task == "regressors":
        numbers, categories = _numbers(cells.to_frame())
        if categories or np.isnan(numbers).any():
            raise ValueError(f"the column {cells.name!r} is not all numbers. Give --label.")
        return numbers[:, 0]
    if task == "outliers":
        if cells.nunique() != 2:
            raise ValueError(f"the column {cells.name!r} must have two values. Give --label.")
        return (cells == cells.value_counts().index[-1]).to_numpy(bool)
    return np.char.strip(cells.to_numpy(str))


def spambase() -> list[Data]:
    """Read Spambase as it is, and as word presence."""
    data = read_file(SHIPPED / "spambase.csv.gz")
    return [data._replace(name="Spambase"), Data("binary Spambase", data.X[:, :54] > 0, data.y)]


def shipped(file: str, name: str, task: str, label: str | None = None) -> Data:
    return read_file(SHIPPED / f"{file}.csv.gz", label, task=task)._replace(name=name)
