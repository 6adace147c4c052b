"""The texts by which people, programs and spreadsheets say that a value is missing."""

# Longer cells are never numbers, dates or markers, which bounds the work on any one of them.
MAX_CELL_LENGTH = 80

# In lower case, and without spaces and punctuation. So "?", "-" and a blank are the empty text.
_MARKERS = frozenset(
    {
        *("", "na", "nan", "nat", "nd", "n", "ns", "nr", "nil", "null", "none", "empty", "blank"),
        *("missing", "unknown", "unk", "undefined", "tbd", "tba", "nodata", "novalue"),
        *("notavailable", "notapplicable", "notknown", "unavailable", "ka", "nv"),
        # The error values of spreadsheets, such as #DIV/0!
        *("div0", "value", "ref", "name", "num", "error", "err", "wert", "valeur"),
    }
)


def is_missing_marker(text: str) -> bool:
    """Tell whether a cell says that its value is missing."""
    text = text.strip()
    if len(text) > MAX_CELL_LENGTH:
        return False
    return "".join(filter(str.isalnum, text)).casefold() in _MARKERS
