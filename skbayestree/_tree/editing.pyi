from typing import Any

from .trie import Tree

class Edit:
    brings_divergent_ties: bool
    def __init__(self, tree: Tree, batch: Any, sign: int = 1, log_base: float = 0) -> None: ...

def commit(edits: list[Edit]) -> None: ...
