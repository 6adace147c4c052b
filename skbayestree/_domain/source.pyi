from .._typing import Table

class Source:
    def __init__(self, X: Table) -> None: ...
