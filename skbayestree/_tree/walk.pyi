from .._typing import Floats
from .keys import Keys
from .trie import Tree

def log_ratios(tree: Tree, keys: Keys, change: float | Floats = 1.0) -> Floats: ...
