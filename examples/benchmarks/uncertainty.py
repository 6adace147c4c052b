"""Measure densities, histograms and bands against known truths, and the two-sample test's power."""

import bands
import histograms
import power
import shapes
from tables import parse_command_line

TASKS = {"shapes": shapes, "histograms": histograms, "bands": bands, "power": power}

is_quick, chosen, _ = parse_command_line(__doc__, list(TASKS))
for name in [chosen] if chosen else TASKS:
    TASKS[name].report(is_quick)
