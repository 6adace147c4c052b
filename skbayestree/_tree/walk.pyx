"""p(D with a key's count changed) / p(D), summed on the way down that key's path.

A change of 1 gives the predictive density, k the k-th moment, and -1 the reciprocal of the
leave-one-out density. Queries are sorted, and each resumes where it parts from the one before.
"""

import numpy as np

from .keys import resize

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, uint8_t, uint64_t

from .bits cimport ENDLESS, LENGTH, bit_at, heed_interrupt, parting_level
from .formulas cimport (
    Priors, Run, diverges, gain_of, geometric_run, log_run_ratio, run, run_evidence, tabulated,
    tie_evidence,
)
from .sorting cimport Item, sorted_items
from .trie cimport (
    EMPTY, Branch, Tree, Trie, bottom_of, count_of, evidence_at, key_of, longest_path,
)
from .wide cimport Wide, over, plus, times, to_double, to_log, unpack, wide


cdef struct Step:
    # The ratio at the root is total + weight * (the ratio in the cell at link and depth).
    Wide total
    Wide weight
    int32_t link
    int32_t depth


cdef inline void cross_run(
    const Priors* priors, Step* step, double n, int levels, Wide below, double change
) noexcept nogil:
    """Go down levels at which the query stays with all n rows."""
    cdef Run before, after
    cdef Wide growth, kept, top
    cdef double log_r, log_gain
    if tabulated(n) and tabulated(n + change):
        before, after = run(priors, n, levels), run(priors, n + change, levels)
        growth = over(after.through, before.through)
    else:
        log_r, log_gain = log_run_ratio(priors, n), to_log(gain_of(priors, n, 0, change))
        before = geometric_run(priors, log_r, levels)
        after = geometric_run(priors, log_r + log_gain, levels)
        growth = geometric_run(priors, log_gain, levels).through
    kept = times(before.through, below)
    top = plus(before.stop, kept)
    step.total = plus(step.total, times(step.weight, over(after.stop, top)))
    step.weight = times(step.weight, times(growth, over(kept, top)))


cdef inline void cross_split(
    const Priors* priors, Step* step, Wide evidence, double own, double other, double change
) noexcept nogil:
    """Go down one level: (1 - g) + g * gain * (the ratio in the query's half)."""
    cdef Wide stop = over(wide(priors.u), evidence)
    step.total = plus(step.total, times(step.weight, stop))
    step.weight = times(
        step.weight, times(wide(max(1 - to_double(stop), 0)), gain_of(priors, own, other, change))
    )


cdef inline double finish(
    const Priors* priors, Step* step, double n, int32_t length, double change
) noexcept nogil:
    """The log ratio at the root, given an empty cell or the end of a key held n times."""
    cdef int stored = length & LENGTH
    cdef Wide ratio = wide(1)
    if n != 0 or change != 1:
        if length & ENDLESS:
            if change > 1 and diverges(priors, n + change):
                return INFINITY
            ratio = over(tie_evidence(priors, n + change, stored), tie_evidence(priors, n, stored))
        if n == 0:
            ratio = run_evidence(priors, change, stored - step.depth, ratio)
    return to_log(plus(step.total, times(step.weight, ratio)))


cdef inline double descend(
    const Trie* trie, Step* path, Py_ssize_t* height,
    const uint64_t* key, int32_t length, double change,
) noexcept nogil:
    """Walk on from the last step of the path, and record the steps."""
    cdef Step step = path[height[0] - 1]
    cdef const Branch* branch
    cdef Wide evidence
    cdef double n
    cdef int bottom, depth, bit
    while step.link != EMPTY:
        depth = bottom = bottom_of(trie, step.link)
        n = count_of(trie, step.link)
        if step.depth < bottom:
            depth = parting_level(key, key_of(trie, step.link), step.depth, bottom)
            evidence = evidence_at(trie, step.link, depth)
            if depth > step.depth:
                cross_run(trie.priors, &step, n, depth - step.depth, evidence, change)
                step.depth = depth
                if depth == bottom:
                    path[height[0]] = step
                    height[0] += 1
            if depth < bottom:
                cross_split(trie.priors, &step, evidence, 0, n, change)
                step.depth += 1
                break
        if step.link < 0:
            return finish(trie.priors, &step, n, length, change)
        branch, bit = trie.branches + step.link, bit_at(key, bottom)
        cross_split(
            trie.priors, &step, unpack(branch.evidence),
            count_of(trie, branch.child[bit]), count_of(trie, branch.child[1 - bit]), change,
        )
        step.link, step.depth = branch.child[bit], bottom + 1
        path[height[0]] = step
        height[0] += 1
    return finish(trie.priors, &step, 0, length, change)


cdef int walk_group(
    const Trie* trie, int32_t root, const Item[::1] items, const uint64_t[:, ::1] words,
    const int32_t[:] lengths, const double[:] changes, bint unit_changes, Step* path, double[:] out,
) except -1 nogil:
    """Answer the queries whose change is 1, or all the others: equal changes share steps."""
    cdef const uint64_t* key
    cdef const uint64_t* last_key = NULL
    cdef Py_ssize_t i, row, height = 1, work = 0
    cdef int32_t last_length = 0
    cdef int shared, all_bits = 64 * trie.width
    cdef double last_change = 0, ratio = 0
    path[0].total, path[0].weight, path[0].link, path[0].depth = wide(0), wide(1), root, 0
    for i in range(items.shape[0]):
        row = items[i].row
        if (changes[row] == 1) != unit_changes:
            continue
        if changes[row] == 0:
            out[row] = 0
            continue
        heed_interrupt(&work, 8)
        key = &items[i].word if trie.width == 1 else &words[row, 0]
        shared = parting_level(key, last_key, 0, all_bits) if changes[row] == last_change else 0
        if shared < all_bits or lengths[row] != last_length:
            while path[height - 1].depth > shared:
                height -= 1
            ratio = descend(trie, path, &height, key, lengths[row], changes[row])
        out[row] = ratio
        last_key, last_length, last_change = key, lengths[row], changes[row]
    return 0


def log_ratios(Tree tree, keys, change=1.0):
    """The log ratio for each group and key. `change` is broadcast to that shape."""
    cdef const uint64_t[:, ::1] words
    cdef const int32_t[:] lengths = keys.lengths
    cdef const Item[::1] items
    cdef uint8_t[::1] path
    cdef int group, unit_changes
    result = np.empty((tree.n_groups, lengths.shape[0]))
    cdef double[:, ::1] out = result
    cdef const double[:, :] changes = np.broadcast_to(np.asarray(change, float), result.shape)
    cdef int first = 0, last = 1
    if np.ndim(change) == 0:
        first = last = change == 1
    tree.readers += 1
    try:
        words = resize(keys.words, tree.trie.width)
        items = sorted_items(words, None, 1)[0]
        path = np.empty(2 * longest_path(&tree.trie) * sizeof(Step), np.uint8)
        with nogil:
            for group in range(tree.n_groups):
                for unit_changes in range(first, last + 1):
                    walk_group(
                        &tree.trie, tree.trie.roots[group], items, words, lengths,
                        changes[group], unit_changes, <Step*> &path[0], out[group],
                    )
    finally:
        tree.readers -= 1
    return result
