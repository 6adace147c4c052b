"""Measure how often density bands hold the truth, and the power of the two-sample test."""

import bands
import power
from tables import parse_command_line

TASKS = {"bands": bands, "power": power}

is_quick, chosen, _ = parse_command_line(__doc__, list(TASKS))
for name in [chosen] if chosen else TASKS:
    TASKS[name].report(is_quick)
