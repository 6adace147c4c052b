"""The benchmarks run, and read files as people save them."""

import gzip
import re
import runpy

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support import ROOT, run_script

FOLDER = ROOT / "examples/benchmarks"
read_file = runpy.run_path(FOLDER / "tables.py")["read_file"]
TABLE = "size,colour,kind\n1.5,red,café\n,blue,tea\n-2,red,tea\n"


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("speed", ["np.searchsorted", "pickle", "IsolationForest", "n_jobs=2"]),
        ("uncertainty", ["error over", "kernel estimate", "energy distance"]),
        ("quality", ["gaussian_kde", "pinball", "discriminator", "MissForest", "wrong cells"]),
    ],
)
@pytest.mark.slow
def test_a_quick_run_prints_the_tables(script, words, tmp_path):
    printed = run_script(FOLDER / f"{script}.py", "--quick", cwd=tmp_path)
    assert all(word in printed for word in words)


@pytest.mark.slow
def test_named_files_are_scored(tmp_path, rng):
    X = rng.normal(size=(80, 2)).round(1)
    np.savetxt(tmp_path / "points.csv", X, delimiter=",")
    np.savetxt(tmp_path / "signs.csv", np.column_stack([X, X[:, 0] > 0]), delimiter=",")
    printed = run_script(FOLDER / "quality.py", "--quick", "points.csv", "signs.csv", cwd=tmp_path)
    assert printed.index("| points |") < printed.index("accuracy") < printed.index("| signs |")


@pytest.mark.slow
def test_a_frame_is_scored_on_new_groups(tmp_path, rng):
    lines = [f"p{row // 5},{rng.normal():.2f},{rng.normal():.2f}" for row in range(150)]
    (tmp_path / "visits.csv").write_text("\n".join(["patient,x,y", *lines]), encoding="utf-8")
    printed = run_script(FOLDER / "frames.py", "groups", "visits.csv", cwd=tmp_path)
    assert re.search(r"\| visits \| [01]\.\d+ / [89]\d% / [2-4]", printed)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (TABLE.encode(), {}),
        (gzip.compress(TABLE.encode(), mtime=0), {"label": "kind"}),
        (TABLE.replace("\n", "\r\n").encode("utf-8-sig"), {}),
        (TABLE.replace(",", "\t").encode("utf-16"), {}),
        (TABLE.encode("cp1252"), {"encoding": "cp1252"}),
        (TABLE.replace(",", ";").replace(".", ",").encode(), {"decimal": ","}),
        (("Drinks\n\n" + TABLE.replace("\n,", "\nNA ,") + ",,\n").encode(), {}),
    ],
)
def test_every_spelling_of_a_table_reads_the_same(content, options, tmp_path):
    (tmp_path / "drinks.csv").write_bytes(content)
    _, X, y, text_columns = read_file(tmp_path / "drinks.csv", **options)
    assert_array_equal(X, [[1.5, 1], [np.nan, 0], [-2, 1]])
    assert_array_equal(y, ["café", "tea", "tea"])
    assert text_columns == [1]


def test_the_task_decides_what_the_label_is(tmp_path):
    (path := tmp_path / "drinks.csv").write_text(TABLE, encoding="utf-8")
    assert_array_equal(read_file(path, "size", task="regressors").y, [1.5, -2])
    assert_array_equal(read_file(path, task="outliers").y, [True, False, False])
    assert read_file(path, task="synthetic").frame().dtypes.tolist() == [float, *["category"] * 2]
    with pytest.raises(ValueError, match="not all numbers"):
        read_file(path, task="regressors")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TABLE.encode("cp1252"), "--encoding"),
        ((TABLE + "3,red,tea,milk\n").encode(), "line 5"),
        (("Drinks,,Label\n" + TABLE).encode(), "without names"),
        (b"", "no table"),
    ],
)
def test_an_ambiguous_file_is_refused(content, message, tmp_path):
    (tmp_path / "drinks.csv").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        read_file(tmp_path / "drinks.csv")


def test_dates_and_units_are_read_as_the_estimators_read_them(tmp_path):
    lines = [f"2024-01-{day:02},{day}.5 kg,a" for day in range(1, 29)]
    (path := tmp_path / "parcels.csv").write_text("\n".join(["day,mass,kind", *lines]))
    _, X, _, text_columns = read_file(path)
    assert_array_equal(np.diff(X, axis=0), [[86_400, 1]] * 27)
    assert text_columns == []
