"""The constants that a fitted model reads when it predicts, but does not store.

They are part of the pickle format. To change one, store it in the model with the value below as
its default, or give old models a subclass in `_legacy/`.
"""

from importlib import import_module

import pytest
from numpy.testing import assert_equal

FROZEN = {
    "_classifier.forest.linear.design": {"UNIT": 32, "_OFFSET": 128},
    "_classifier.forest.linear.discriminant": {"_EMPTY_COUNT": 1e-3, "_JITTER": 1e-11},
    "_classifier.forest.linear.model": {"_DOUBT": 1e-4},
    "_classifier.forest.terms.presence": {
        "_SPLIT_PRIOR": 0.3,
        "_STRENGTH": 1.0,
        "_LATER_WEIGHT": 0.35,
        "_TURNED_WEIGHT": 0.1,
        "_RARE_COUNT": 3,
    },
    "_classifier.model": {"_ROUNDS": 12},
    "_features.missing_values": {"N_IMPUTATIONS": 16},
    "_features.text": {"N_WORDS": 2**19, "_RUN_LENGTH": 4},
    "_regressor.mixture.continuous_part": {
        "UNBOUNDED_WEIGHT": 1e-12,
        "_HALF_WEIGHT_SHIFT": 0.3,
        "_SCORE_RANGES": ((0.0, 0.3), (3.5, 8.0)),
    },
    "_regressor.distribution": {"_NARROW_STEPS": 2.0, "_SUMMED_STEPS": 24},
    "_regressor.extrapolation.drift": {"_MAX_DISTANCE": 1e3},
    "_regressor.mixture.histogram_part": {
        "_LARGEST_EXPONENT": 256,
        "_MAX_TILT": 1.0,
        "_TILTED_RANGE": 2.5,
        "_BIAS_FACTOR": 4.0,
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
