"""Score the estimators beside their peers. Named files replace the built-in data."""

import os

# One thread for every library, so that times compare.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import classifiers
import densities
import imputers
import numpy as np
import outliers
import real_tables
import regressors
import synthetic
import wrong_cells
from tables import Data, parse_command_line

MODULES = densities, classifiers, regressors, synthetic, imputers, outliers, wrong_cells
TASKS = {module.__name__: module for module in MODULES}


def shortened(data: Data) -> Data:
    rows = np.random.default_rng(0).permutation(len(data.X))[:80]
    return data._replace(X=data.X[rows], y=None if data.y is None else data.y[rows])


is_quick, chosen, files = parse_command_line(__doc__, list(TASKS))
if is_quick:
    imputers.MISS_FOREST_TREES = 5
for name in [chosen] if chosen else TASKS:
    if files:
        suited = ["densities" if data.y is None else "classifiers" for data in files]
        tables = [
            data for data, task in zip(files, suited, strict=True) if name == (chosen or task)
        ]
    elif is_quick:
        tables = [shortened(TASKS[name].built_in()[0])]
    else:
        real = real_tables.tables(name)
        real = map(outliers.with_few, real) if name == "outliers" else real
        tables = [*TASKS[name].built_in(), *real]
    if tables:
        TASKS[name].report(tables, n_folds=2 if is_quick else 5)
