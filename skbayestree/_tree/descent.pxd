"""p(D with a key's count changed) / p(D), summed on the way down that key's path.

A change of 1 gives the predictive density, k the k-th moment, and -1 the reciprocal of the
leave-one-out density. Given sorted keys, a walk resumes where a key parts from the one before.
"""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t, uint64_t

from .bits cimport ENDLESS, LENGTH, bit_at, parting_level
from .formulas cimport (
    TABLE_LEVELS, Priors, Run, diverges, gain_of, geometric_run, log_run_ratio, run,
    run_evidence, tabulated, tie_evidence,
)
from .trie cimport (
    EMPTY, Branch, Trie, bottom_of, branch_at, count_of, evidence_at, key_of, longest_path,
)
from .wide cimport Wide, over, plus, scaled, times, to_double, to_log, unpack, wide


cdef struct Step:
    # The ratio at the root is total + weight * (the ratio in the cell at link and depth).
    Wide total
    Wide weight
    int32_t link
    int32_t depth


cdef struct Walk:
    const Trie* trie
    Step* path
    Py_ssize_t height
    const uint64_t* key
    int32_t length
    double change
    Wide ratio
    # One row more or less moves a ratio by at most 2 a level, so on short keys doubles will do.
    bint plain


cdef inline Py_ssize_t path_bytes(const Trie* trie) noexcept nogil:
    return 2 * longest_path(trie) * sizeof(Step)


cdef inline void start_walk(Walk* walk, const Trie* trie, int group, void* path) noexcept nogil:
    walk.trie = trie
    walk.path = <Step*> path
    walk.height = 1
    walk.change = 0
    walk.path.total = wide(0)
    walk.path.weight = wide(1)
    walk.path.link = trie.roots[group]
    walk.path.depth = 0


cdef inline double unit_gain(const Walk* walk, double n_half, double n) noexcept nogil:
    """`gain_of` for one row more or less, in a half that holds `n_half` of n rows."""
    cdef double alpha = walk.trie.priors.alpha
    if walk.change > 0:
        return 2 * (n_half + alpha) / (n + 2 * alpha)
    return (max(n - 1, 0) + 2 * alpha) / (2 * (max(n_half - 1, 0) + alpha))


cdef inline void advance(const Walk* walk, Step* step, Wide stop, Wide through) noexcept nogil:
    """Enter a cell, given that the ratio here is stop + through * the ratio there."""
    if walk.plain:
        step.total.value += step.weight.value * to_double(stop)
        step.weight.value *= to_double(through)
    else:
        step.total = plus(step.total, times(step.weight, stop))
        step.weight = times(step.weight, through)


cdef inline void cross_run(
    const Walk* walk, Step* step, double n, int levels, Wide below
) noexcept nogil:
    """Go down levels at which the query stays with all n rows."""
    cdef const Priors* priors = walk.trie.priors
    cdef Run before, after
    cdef Wide growth, kept, top
    cdef double log_r, log_gain, scale
    cdef const double* old
    cdef const double* new
    if tabulated(n) and tabulated(n + walk.change):
        if walk.plain and levels < TABLE_LEVELS and below.shift == 0:
            old = priors.run[<int> n][levels]
            new = priors.run[<int> (n + walk.change)][levels]
            if max(old[1], new[1]) < 1e90:
                scale = 1 / (old[0] + old[1] * below.value)
                step.total.value += step.weight.value * (new[0] * scale)
                step.weight.value *= new[1] * below.value * scale
                return
        before = run(priors, n, levels)
        after = run(priors, n + walk.change, levels)
        growth = over(after.through, before.through)
    else:
        log_r = log_run_ratio(priors, n)
        log_gain = to_log(gain_of(priors, n, 0, walk.change))
        before = geometric_run(priors, log_r, levels)
        after = geometric_run(priors, log_r + log_gain, levels)
        growth = geometric_run(priors, log_gain, levels).through
    kept = times(before.through, below)
    top = plus(before.stop, kept)
    advance(walk, step, over(after.stop, top), times(growth, over(kept, top)))


cdef inline void cross_split(
    const Walk* walk, Step* step, Wide evidence, double n_half, double n
) noexcept nogil:
    """Go down one level: (1 - g) + g * gain * (the ratio in the query's half)."""
    cdef const Priors* priors = walk.trie.priors
    cdef double uniform
    cdef Wide stop
    if walk.plain:
        uniform = priors.u / evidence.value if evidence.shift == 0 else (
            0 if evidence.shift > 500 else to_double(over(wide(priors.u), evidence))
        )
        step.total.value += step.weight.value * uniform
        step.weight.value *= max(1 - uniform, 0) * unit_gain(walk, n_half, n)
    else:
        stop = over(wide(priors.u), evidence)
        advance(walk, step, stop, times(
            wide(max(1 - to_double(stop), 0)), gain_of(priors, n_half, n - n_half, walk.change)
        ))


cdef inline Wide finish(const Walk* walk, Step* step, double n) noexcept nogil:
    """The ratio at the root, given an empty cell or the end of a key held n times."""
    cdef const Priors* priors = walk.trie.priors
    cdef int stored = walk.length & LENGTH
    cdef double change = walk.change
    cdef Wide ratio = wide(1)
    if n != 0 or change != 1:
        if walk.length & ENDLESS:
            if change > 1 and diverges(priors, n + change):
                ratio.shift = INFINITY
                return ratio
            ratio = over(tie_evidence(priors, n + change, stored), tie_evidence(priors, n, stored))
        if n == 0:
            ratio = run_evidence(priors, change, stored - step.depth, ratio)
    if walk.plain and ratio.shift == 0:
        return wide(step.total.value + step.weight.value * ratio.value)
    return plus(
        scaled(step.total.value, step.total.shift),
        times(scaled(step.weight.value, step.weight.shift), ratio),
    )


cdef inline Wide descend(Walk* walk) noexcept nogil:
    """Walk on from the last step of the path, and record the steps."""
    cdef const Trie* trie = walk.trie
    cdef Step step = walk.path[walk.height - 1]
    cdef const Branch* branch
    cdef Wide evidence
    cdef double n, factor
    cdef int bottom, depth
    while step.link != EMPTY:
        bottom = bottom_of(trie, step.link)
        n = count_of(trie, step.link)
        if step.depth < bottom:
            depth = parting_level(walk.key, key_of(trie, step.link), step.depth, bottom)
            if walk.plain and n >= trie.priors.sure_count:
                evidence.value = 1
                evidence.shift = INFINITY
                factor = unit_gain(walk, n, n)
                for _ in range(depth - step.depth):
                    step.weight.value *= factor
            else:
                evidence = evidence_at(trie, step.link, depth)
                if depth > step.depth:
                    cross_run(walk, &step, n, depth - step.depth, evidence)
            if depth < bottom:
                cross_split(walk, &step, evidence, 0, n)
                step.depth = depth + 1
                break
            step.depth = depth
            walk.path[walk.height] = step
            walk.height += 1
        if step.link < 0:
            return finish(walk, &step, n)
        branch = branch_at(trie, step.link)
        step.link = branch.child[bit_at(walk.key, bottom)]
        step.depth = bottom + 1
        cross_split(walk, &step, unpack(branch.evidence), count_of(trie, step.link), n)
        walk.path[walk.height] = step
        walk.height += 1
    return finish(walk, &step, 0)


cdef inline Wide ratio_at(
    Walk* walk, const uint64_t* key, int32_t length, double change
) noexcept nogil:
    """The ratio for one key, which must stay in place until the next."""
    cdef int shared = 0
    cdef int all_bits = 64 * walk.trie.width
    if change == 0:
        return wide(1)
    if change == walk.change:
        shared = parting_level(key, walk.key, 0, all_bits)
        if shared == all_bits and length == walk.length:
            return walk.ratio
    else:
        walk.plain = fabs(change) == 1 and all_bits <= 512 and walk.trie.priors.alpha > 1e-12
    while walk.path[walk.height - 1].depth > shared:
        walk.height -= 1
    walk.key = key
    walk.length = length
    walk.change = change
    walk.ratio = descend(walk)
    return walk.ratio
