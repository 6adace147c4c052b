"""The ratios of descent.pxd for a batch of keys, which is sorted to keep the walk in cache."""

import numpy as np

from .keys import Keys, resize

from libc.stdint cimport uint8_t, uint64_t

from .bits cimport check_interrupt, prefetch
from .descent cimport Walk, path_bytes, ratio_at, start_walk
from .sorting cimport Item, Sorter, item_key
from .trie cimport Tree
from .wide cimport to_log


def log_ratios(Tree tree, keys, change=1.0):
    """The log ratio for each group and key. `change` is broadcast to that shape."""
    cdef Py_ssize_t n = len(keys.lengths)
    cdef Py_ssize_t work = 0
    cdef Py_ssize_t i, group, width
    cdef Sorter sorter = Sorter(n)
    cdef const uint64_t[:, ::1] words
    cdef const Item* item
    cdef uint8_t[:, ::1] paths
    cdef Walk walks[2]
    cdef double row_change
    result = np.empty((tree.n_groups, n))
    cdef double[:, ::1] out = result
    cdef const double[:, :] changes = np.broadcast_to(np.asarray(change, float), result.shape)
    tree.readers += 1
    try:
        width = tree.trie.width
        keys = Keys(resize(keys.words, width), keys.lengths)
        words = keys.words
        sorter.sort_groups(keys, None, 1)
        paths = np.empty((2, path_bytes(&tree.trie)), np.uint8)
        with nogil:
            for group in range(tree.n_groups):
                # Only equal changes share steps, so the most common one has a walk of its own.
                for i in range(2):
                    start_walk(walks + i, &tree.trie, group, &paths[i, 0])
                for i in range(n):
                    check_interrupt(&work, 8)
                    if i + 8 < n:
                        prefetch(&out[group, sorter.items[i + 8].row])
                        if width > 1:
                            prefetch(&words[sorter.items[i + 8].row, 0])
                    item = &sorter.items[i]
                    row_change = changes[group, item.row]
                    out[group, item.row] = to_log(ratio_at(
                        walks + (row_change != 1), item_key(item, &words[0, 0], width),
                        item.length, row_change,
                    ))
    finally:
        tree.readers -= 1
    return result
