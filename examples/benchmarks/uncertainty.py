"""Measure densities and their bands against known truths, and the power of the two-sample test."""

import bands
import power
import shapes
from tables import parse_command_line

TASKS = {"shapes": shapes, "bands": bands, "power": power}

is_quick, chosen, _ = parse_command_line(__doc__, list(TASKS))
for name in [chosen] if chosen else TASKS:
    TASKS[name].report(is_quick)
