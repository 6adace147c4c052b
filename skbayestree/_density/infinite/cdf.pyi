from ..._domain.keys.layout import Layout
from ..._tree.trie import Tree
from ..._typing import Floats, Table

def cdf(tree: Tree, layout: Layout, X: Table) -> Floats: ...
