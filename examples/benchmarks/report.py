"""What the tables of results share."""

import sys
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

import numpy as np

Row = list[str]


def installed(peers: dict[str, Any], packages: dict[str, str]) -> dict[str, Any]:
    """Leave out the peers whose packages are missing, and say so."""
    missing = [name for name, package in packages.items() if find_spec(package) is None]
    for name in missing:
        print(f"{name} is left out: {packages[name]} is in the extra `benchmarks`.")
    return {name: peer for name, peer in peers.items() if name not in missing}


class Stopwatch:
    """Adds up the processor time of each peer, which other work on the machine changes little."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)

    @contextmanager
    def timing(self, peer: str) -> Iterator[None]:
        start = time.process_time()
        try:
            yield
        finally:
            self.seconds[peer] += time.process_time() - start

    def row(self, peers: Iterable[str]) -> Row:
        return ["seconds in all", *(f"{self.seconds[peer]:.1f}" for peer in peers)]


def marked(values: Sequence[float], *, lowest: bool = False, form: str = ".3f") -> Row:
    """Write numbers, with the best in bold."""
    best = format(np.nanmin(values) if lowest else np.nanmax(values), form)
    texts = ["n/a" if np.isnan(value) else format(value, form) for value in values]
    return [f"**{text}**" if text == best else text for text in texts]


def side_by_side(*rows: Row) -> Row:
    return [
        " / ".join(c for c in cells if c != "n/a") or "n/a" for cells in zip(*rows, strict=True)
    ]


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print Markdown, each row as soon as it is ready."""
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(row) + " |")
        sys.stdout.flush()
