"""The predictive ratio of many finite keys of under 63 bits: the commonest case of `ratio_at`.

Any order of the keys is right, and a sorted one is quick. Bits behind a key's end are not read.
Where a link has few rows, its run and its split take one look-up and one division together.
A trie of finite keys is never compact.
"""

from libc.math cimport exp
from libc.stdint cimport int32_t, uint64_t

from .bits cimport LENGTH, floor_log2, leading_zeros, prefetch
from .formulas cimport RATIO_COUNTS, TABLE_COUNTS, Priors, gain, log_run_ratio
from .trie cimport EMPTY, Branch, Trie, count_of


cdef enum:
    LOOK_AHEAD = 48


cdef struct Place:
    # The ratio at the root is total + weight * (the ratio in the link's first cell).
    double total
    double weight
    int32_t link


cdef inline void cross_levels(
    const Priors* priors, Place* place, double n, double packed, int n_shared, int n_further,
    double last_gain,
) noexcept nogil:
    """Go with n rows for `n_shared` levels, and split. They stay together for `n_further` more.

    The ratio is built from below, as stop + through * (the ratio after the split).
    """
    cdef double u = priors.u
    cdef double certain = 1e100
    cdef double r = certain
    cdef double whole, kept
    cdef double evidence = packed if packed > 0 else certain
    if n < priors.sure_count:
        r = (
            priors.run_ratio[<int> n] if n < RATIO_COUNTS and n == <int> n
            else min(exp(log_run_ratio(priors, n)), certain)
        )
    for _ in range(n_further):
        evidence = min(u + r * evidence, certain)
    cdef double stop = u / evidence
    cdef double through = max(1 - stop, 0) * last_gain
    for _ in range(n_shared):
        evidence = min(u + r * evidence, certain)
        whole = u / evidence
        kept = max(1 - whole, 0) * gain(priors, n, 0)
        stop = whole + kept * stop
        through = kept * through
    place.total += place.weight * stop
    place.weight *= through


cdef inline void sweep(
    const Trie* trie, const Priors* priors, int32_t root, const uint64_t* keys, Py_ssize_t n_keys,
    double scale, double* ratios, Py_ssize_t stride,
) noexcept nogil:
    """Write scale * ratio for each key. `priors` equal the trie's, and may be in the cache."""
    cdef Place path[65]
    cdef Place place
    cdef const Branch* branch
    cdef const double* top
    cdef const double* below
    cdef const double* raised
    cdef uint64_t key, last = ~keys[0], depths = 1  # with a bit for each place on the path
    cdef int depth, bottom, parting, count, known = 64  # so many bits decide the last ratio
    cdef int32_t child = EMPTY
    cdef int32_t leaf
    cdef double ratio = 1
    cdef double u = priors.u
    cdef double alpha = priors.alpha
    cdef double n, evidence, inverse, last_gain
    cdef bint ends
    cdef Py_ssize_t i
    path[0].total = 0
    path[0].weight = 1
    path[0].link = root
    for i in range(n_keys):
        key = keys[i]
        depth = leading_zeros((key ^ last) | 1)
        last = key
        if depth < known and root != EMPTY:
            depths &= (2ULL << depth) - 1
            depth = floor_log2(depths)
            place = path[depth]
            while True:
                if place.link >= 0:
                    branch = trie.branches + place.link
                    n = branch.count
                    evidence = branch.evidence
                    bottom = branch.depth
                    leaf = branch.leaf
                    child = branch.child[key >> (63 - bottom) & 1]
                    parting = min(leading_zeros((key ^ trie.words[leaf]) | 1), bottom)
                    ends = parting < bottom
                    last_gain = 2 * (count_of(trie, child) * (1 - ends) + alpha) / (n + 2 * alpha)
                else:
                    leaf = ~place.link
                    n = trie.counts[leaf]
                    evidence = 1
                    bottom = trie.lengths[leaf] & LENGTH
                    parting = min(leading_zeros((key ^ trie.words[leaf]) | 1), bottom)
                    ends = True
                    last_gain = 2 * alpha / (n + 2 * alpha) if parting < bottom else 1
                count = <int> min(n, <double> TABLE_COUNTS - 2)
                top = priors.run[count][max(bottom - depth, 0)]
                raised = priors.run[count + 1][max(parting - depth, 0)]
                if count == n and evidence > 0 and top[1] + raised[1] < 1e90:
                    below = priors.run[count][bottom - parting]
                    inverse = place.weight / (top[0] + top[1] * evidence)
                    place.total += inverse * (raised[0] + raised[1] * u)
                    place.weight = inverse * raised[1] * last_gain * max(
                        below[0] + below[1] * evidence - u, 0
                    )
                else:
                    cross_levels(
                        priors, &place, n, evidence, parting - depth, bottom - parting, last_gain
                    )
                if ends:
                    break
                depth = bottom + 1
                place.link = child
                path[depth] = place
                depths |= 1ULL << depth
            # In a fresh tree the nodes lie in the order of their keys.
            leaf = min(leaf + <Py_ssize_t> LOOK_AHEAD, trie.capacity - 1)
            prefetch(trie.branches + leaf)
            prefetch(trie.words + leaf)
            prefetch(trie.counts + leaf)
            prefetch(trie.lengths + leaf)
            ratio = place.total + place.weight
            known = min(parting + 1, 64)
        ratios[i * stride] = scale * ratio
