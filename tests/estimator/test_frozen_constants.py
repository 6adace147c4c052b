"""The constants that a fitted model reads when it predicts, but does not store.

They are part of the pickle format. To change one, store it in the model with the value below as
its default, or give old models a subclass in `_legacy/`. The detector learns from its stored rows
again when it is loaded, so the constants of its fit are here too.
"""

from importlib import import_module

import numpy as np
import pytest
from numpy.testing import assert_equal

from skbayestree._features.orders import OrderSearch
from skbayestree._outliers.binners import NumberBinner

FROZEN = {
    "_classifier.forest.linear.design": {"UNIT": 32, "_OFFSET": 128},
    "_classifier.forest.linear.discriminant": {"_EMPTY_COUNT": 1e-3, "_JITTER": 1e-11},
    "_classifier.forest.linear.model": {"_DOUBT": 1e-4},
    "_classifier.forest.terms.presence": {
        "TERM_PRIOR": (0.3, 1.0),
        "_LATER_WEIGHT": 0.35,
        "_TURNED_WEIGHT": 0.1,
        "_RARE_COUNT": 3,
    },
    "_classifier.model": {"_ROUNDS": 12},
    "_classifier.tree.naive_bayes": {"_CELL_BITS": 32},
    "_density.base": {"_INTERVAL_DRAWS": 2000, "_MAX_RELATIVE_VARIANCE": 20.0},
    "_density.draws": {"_MAX_LATTICE_LEVELS": 256},
    "_density.infinite.paths": {"NEGLIGIBLE": 1e-20},
    "_density.infinite.shapes": {"_MAX_SHAPES": 2000, "_MIN_SHAPES": 50},
    "_density.regions": {
        "N_DRAWS": 20_000,
        "_DRAWS_PER_BIN": 5,
        "_N_EVEN_BINS": 2000,
        "_ATOM_DRAWS": 3,
    },
    "_density.stacked.coordinates": {
        "_BOUND_MASS": 2e-8,
        "_MAX_TAIL_SLOTS": 2.0**51,
        "_LEAST_MASS": 1e-300,
        "_MAX_VALUE": 1e100,
    },
    "_density.stacked.gaussians": {
        "_PRIOR_COUNT": 1.0,
        "MAX_DISTANCE": 1e3,
        "_MAX_LOG_VARIANCE": 3.0,
    },
    "_density.stacked.marginals": {"_ROWS_OF_EVEN_ODDS": 100_000},
    "_density.stacked.model": {"_PART_SALT": 0x5851F42D4C957F2D, "_PART_POWER": 0.6},
    "_density.stacked.stack": {
        "_TAKEOVER": (2.0, 10.0),
        "_MAX_LOG_RATIO": 20.0,
        "_CDF_POINTS": 1024,
    },
    "_domain.grids": {"_SLACK": 0.05},
    "_domain.marginals.distribution": {
        "TAIL_POWER": 3,
        "CLOSED_TAIL": 1e-15,
        "MAX_POSITION": 1e300,
        "_MAX_LOG_STEP": 0.9,
    },
    "_domain.marginals.fitting": {"ATOM_CONTRAST": 8},
    "_domain.marginals.shaped_cells": {
        "CUT_ODDS": [0.003, 0.03, 0.2],
        "EVIDENCE_POWER": 0.75,
        "GAMMA_SHAPE": 0.5,
        "SHAPE_DEVIATIONS": [[1e-06, 1e-06], [3.0, 1e-06], [3.0, 3.0]],
        "_MAX_LOG_VARIANCE": 1.0,
        "_MAX_COEFFICIENT": 25.0,
        "_MAX_NEWTON_STEPS": 12,
        "_MAX_STEP": 4.0,
        "_LEAST_PROGRESS": 0.1,
        "NEGLIGIBLE": 2e-4,
    },
    "_domain.marginals.smooth_fitting": {
        "_TAIL_SHARE": 0.01,
        "_TAIL_CUTS": 4,
        "_FEW_ROWS": 4,
        "_MAX_CUTS": 80,
        "_MIN_CUTS": 24,
        "_MAX_CELLS": 20_000,
    },
    "_domain.matching": {
        "_FLOAT32_ROUNDING": 2.0**-22,
        "_FLOAT64_ROUNDING": 2.0**-50,
        "_MAX_TOLERANCE": 2.0**-8,
    },
    "_domain.slots.lattice": {"_MIN_SLOT_MASS": 1e-15},
    "_features.missing_values": {"N_IMPUTATIONS": 16},
    "_features.text": {"N_WORDS": 2**19, "_RUN_LENGTH": 4},
    "_outliers.binners": {
        "_MAX_SLOTS": 4096,
        "_MARGIN": 0.5,
        "_FENCE": 4.0,
        "_OWN_SHARE": 1 / 128,
        "_OWN_COUNT": 4,
        "_BULK_RATIO": 4,
        "CYCLE_BINNERS": {
            "hour": NumberBinner(low=0, step=0.25, size=96),
            "day of month": NumberBinner(low=0.5, step=1, size=31),
            "day of year": NumberBinner(low=0.5, step=1, size=366),
        },
    },
    "_outliers.column_counts": {
        "_TAIL_SHARE": 0.02,
        "_MANY_VALUES": 8,
        "LARGEST": 1e300,
        "_SMALLEST_RANGE": 1e-290,
    },
    "_outliers.fillers": {"_LEAST_DISTANCE": 2.0, "_MAX_SHARE": 0.09, "_LEAST_SPACINGS": 3},
    "_outliers.members": {
        "_SPLIT_PRIOR": 0.9,
        "_ALPHA": 0.5,
        "_SHAPES": (
            (None, 14),
            (4, 16),
            (8, 24),
            (None, 14),
            (4, 16),
            (None, 32),
            (8, 24),
            (None, 14),
            (4, 16),
            (None, 24),
        ),
    },
    "_outliers.model": {"_THRESHOLD_ROWS": 2**15, "_USUAL_ROWS": 2**11},
    "_outliers.rarity": {
        "_NEIGHBOURS": 0.02,
        "_N_WINDOWS": 201,
        "_TAIL_POWER": 6.0,
        "_RARE_SHARE": 0.02,
        "_NOVELTY": 3.0,
    },
    "_outliers.relations.fitting": {
        "_MIN_ROWS": 30,
        "_MAX_SCREENED": 1024,
        "_MAX_NUMBERS": 256,
        "_MAX_INDICATED_COLUMNS": 24,
        "_N_CANDIDATES": 2,
        "_FEW_VALUES": 12,
        "_SCALE_ROWS": 4096,
        "_N_REFERENCES": 512,
        "_USEFUL_SCALE": 0.8,
        "_PROMISING_SCALE": 0.9,
        "_LEAST_SCALE": 0.02,
        "_LEAST_SHARE_OF_RMS": 0.25,
    },
    "_outliers.relations.groups": {
        "_SHRINKAGES": [0.0625, 0.25, 1.0, 4.0, 16.0, 64.0],
        "_LEAST_EXPLAINED": 0.1,
        "_USUAL_RATIO": 0.15,
        "_MOST_PER_EXPECTED_ROW": 4,
        "_MAX_BINS": 512,
        "_ROWS_PER_VALUE": 4,
        "_ROWS_PER_BIN": 16,
    },
    "_outliers.relations.linear": {"_RIDGE": 1e-5, "_RIDGE_ROWS": 0.1},
    "_outliers.relations.model": {
        "_LARGEST_RESIDUAL_WEIGHT": 0.3,
        "_MEAN_RESIDUAL_WEIGHT": 1.0,
        "_PAIR_WEIGHT": 2.0,
        "_NEIGHBOUR_WEIGHT": 14.0,
        "TIE": 1e-9,
    },
    "_outliers.relations.neighbours": {
        "N_NEIGHBOURS": 5,
        "_RATIO_SCALE": 4.0,
        "_FLOOR_SHARE": 0.01,
        "_MAX_STEP": 0.1,
    },
    "_outliers.relations.orders": {
        "_SEARCH": OrderSearch(
            least_rows=20, least_chance=0.2, max_broken_share=0.02, n_compared=64
        )
    },
    "_outliers.relations.scales": {
        "_N_KNOTS": 128,
        "_REACH": 1.0,
        "_LEAST_CODE_ROWS": 8,
        "_SCALE_LEVELS": [0.9, 0.98],
        "_DEGREES_OF_FREEDOM": 8,
    },
    "_outliers.relations.screening": {
        "_MAX_COMPARISONS": 2**23,
        "_LEAST_ROWS": 128,
        "_MOST_ROWS": 2048,
        "_PRIOR_PAIRS": 4,
    },
    "_outliers.scorer": {"_MAX_COPIES": 8},
    "_regressor.mixture.continuous_part": {
        "UNBOUNDED_WEIGHT": 1e-12,
        "_HALF_WEIGHT_SHIFT": 0.3,
        "_SCORE_RANGES": ((0.0, 0.3), (3.5, 8.0)),
    },
    "_regressor.distribution": {"_NARROW_STEPS": 2.0},
    "_legacy.format_5": {"_SUMMED_STEPS": 24},
    "_features.time_column": {"_MAX_DISTANCE": 1e3},
    "_regressor.extrapolation.widening": {
        "_KNOTS": np.append(0, 1.25 ** np.arange(-100, 40)),
        "_MAX_SCALE": 0.5,
        "_REACH": 1.5,
        "_LEAST_DISTANCE_SHARE": 0.05,
        "_N_STEPS": 8,
    },
    "_regressor.mixture.histogram_part": {
        "_LARGEST_EXPONENT": 256,
        "_MAX_TILT": 1.0,
        "_TILTED_RANGE": 2.5,
        "_BIAS_FACTOR": 4.0,
    },
    "_regressor.mixture.row_mixtures": {
        "_UPPER_SCORES": [0.3, 0.8, 1.2, 1.45, 1.7, 1.95, 2.2, 2.6, 3.2],
        "_SUMMED_EDGES": np.r_[0:20, np.rint(20 * 1.3 ** np.arange(12))] + 0.5,
    },
    "_regressor.mixture.fitting": {"HEAVY_WIDTH": 3.0, "HEAVY_DOF": 4, "_MIN_VARIANCE": 1e-14},
    "_regressor.extrapolation.trends": {
        "_MAX_STEPS": 40,
        "_STEP_NOISE": 0.3,
        "_BEND_NOISE": 0.3,
        "_SHIFT_ERROR": 0.1,
        "_BEND_ERROR": 0.4,
    },
}


@pytest.mark.parametrize("name", FROZEN)
def test_constants_of_predictions_are_those_of_the_format(name):
    module = vars(import_module(f"skbayestree.{name}"))
    assert_equal({constant: module[constant] for constant in FROZEN[name]}, FROZEN[name])
