"""The geometry on sets of neighbours, as loops for the compiler.

They compute what ``Geometry.covariance`` and ``gradient.on_neighbors`` do in NumPy, and are tested
against those. The innermost loop is always over ``_LANES`` sets at once, so that it becomes vector
instructions, and has no branch and no call.
"""

import numpy as np

from lorp_opt.plugin import Array

from .kernel import FAR, NEAREST

_LANES = 64


def conditionals(
    smooth: Array,
    rough: Array,
    noise: Array,
    y: Array,
    sets: Array,
    amplitudes: Array,
    manhattan: bool,
    size: float,
    weights: Array,
    variances: Array,
    pulls: Array,
    by_amplitudes: Array,
) -> None:
    """Each set's first row given its others, and if ``size`` is above 0 the rank's gradient.

    Args:
        smooth, rough, noise, y: Of all N points, with the shapes (N, p), (N, p), (N,) and (N, q).
        sets: Shape (b, k), places among them. −1 marks one that is absent.
        weights, variances: Filled with v, shape (b, k), and d, shape (b,).
        pulls: Shape (N, 2p + 1). Added to: the gradient by both coordinates and by the log noise.
        by_amplitudes: Shape (2,), added to likewise.
    """
    (b, k), p, q, zero = sets.shape, smooth.shape[1], y.shape[1], np.float32(0)
    pairs, kept = k * (k + 1) // 2, k * (k + 1) // 2 if size > 0 else 1
    S, R = np.zeros((k, p, _LANES), np.float32), np.zeros((k, p, _LANES), np.float32)
    by_S, by_R = np.zeros_like(S), np.zeros_like(R)
    L, parts = np.zeros((pairs, _LANES)), np.zeros((kept, 4, _LANES), np.float32)
    present, own, inverse = np.zeros((k, _LANES)), np.zeros((k, _LANES)), np.zeros((k, _LANES))
    solved, g, total = np.zeros((q + 1, k, _LANES)), np.zeros((k, _LANES)), np.zeros(_LANES)
    r, d = np.zeros(_LANES, np.float32), np.zeros(_LANES, np.float32)
    distances, decays = np.zeros(2 * _LANES), np.zeros(2 * _LANES)
    for start in range(0, b, _LANES):
        # The first row goes last, so that the factor's last row predicts it.
        for lane in range(_LANES):
            for i in range(k):
                row = sets[min(start + lane, b - 1), k - 1 - i]
                present[i, lane] = row >= 0 and start + lane < b
                row = max(row, 0)
                own[i, lane] = noise[row]
                for f in range(p):
                    S[i, f, lane], R[i, f, lane] = smooth[row, f], rough[row, f]
                for o in range(q):
                    solved[o + 1, i, lane] = y[row, o] * present[i, lane]

        for i in range(k):
            first = i * (i + 1) // 2
            for j in range(i):
                for lane in range(_LANES):
                    r[lane] = d[lane] = zero
                for f in range(p):
                    for lane in range(_LANES):
                        step = S[i, f, lane] - S[j, f, lane]
                        r[lane] += step * step
                        step = abs(R[i, f, lane] - R[j, f, lane])
                        d[lane] += step if manhattan else step * step
                for lane in range(_LANES):
                    distances[lane] = min(np.sqrt(r[lane]), FAR)
                    distances[_LANES + lane] = min(d[lane] if manhattan else np.sqrt(d[lane]), FAR)
                for lane in range(2 * _LANES):  # exp(−x), as the 64th power of a series in x/64
                    x = distances[lane] * (-1 / 64)
                    e = 1 / 24 + x * (1 / 120 + x * (1 / 720 + x * (1 / 5040)))
                    e = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * e)))
                    e *= e
                    e *= e
                    e *= e
                    e *= e
                    e *= e
                    decays[lane] = e * e
                place = first + j if size > 0 else 0
                for lane in range(_LANES):
                    both = present[i, lane] * present[j, lane]
                    decay = amplitudes[0] * decays[lane] * both
                    detail = amplitudes[1] * decays[_LANES + lane] * both
                    L[first + j, lane] = (1 + distances[lane]) * decay + detail
                    parts[place, 0, lane], parts[place, 1, lane] = decay, detail
                    parts[place, 2, lane] = distances[lane]
                    parts[place, 3, lane] = distances[_LANES + lane]
            for lane in range(_LANES):
                L[first + i, lane] = amplitudes[0] + amplitudes[1] + own[i, lane]
            for j in range(i + 1):  # row i of the Cholesky factor
                other = j * (j + 1) // 2
                for lane in range(_LANES):
                    total[lane] = L[first + j, lane]
                for m in range(j):
                    for lane in range(_LANES):
                        total[lane] -= L[first + m, lane] * L[other + m, lane]
                if j == i:  # no rows can explain another's noise, but for rounding
                    for lane in range(_LANES):
                        total[lane] = max(total[lane], own[i, lane])
                        inverse[i, lane] = 1 / np.sqrt(total[lane])
                for lane in range(_LANES):
                    L[first + j, lane] = total[lane] * inverse[j, lane]

        # solved[0] becomes v. The others become w = C⁻¹y on the other rows, with r in the last
        # place.
        last = k * (k - 1) // 2
        for o in range(q + 1):
            for i in range(k):
                first = i * (i + 1) // 2
                for m in range(i if o else 0):
                    for lane in range(_LANES):
                        solved[o, i, lane] -= L[first + m, lane] * solved[o, m, lane]
                for lane in range(_LANES):
                    if i < k - 1:
                        forward = solved[o, i, lane] * inverse[i, lane]
                        solved[o, i, lane] = forward if o else -L[last + i, lane]
                    elif not o:
                        solved[0, i, lane] = 1
            for i in range(k - 2, -1, -1):
                first = i * (i + 1) // 2
                for lane in range(_LANES):
                    total[lane] = solved[o, i, lane] * inverse[i, lane]
                    solved[o, i, lane] = total[lane]
                for m in range(i):
                    for lane in range(_LANES):
                        solved[o, m, lane] -= L[first + m, lane] * total[lane]
        for lane in range(min(_LANES, b - start)):
            variances[start + lane] = L[pairs - 1, lane] ** 2
            for i in range(k):
                weights[start + lane, i] = solved[0, k - 1 - i, lane]
        if size <= 0:
            continue

        # The gradient by C is (v·gᵀ + g·vᵀ)/2.
        for lane in range(_LANES):
            precision, level = inverse[k - 1, lane] ** 2 * present[k - 1, lane], 1.0 * q
            for o in range(1, q + 1):
                level -= solved[o, k - 1, lane] ** 2 * precision / size
            for i in range(k):
                g[i, lane] = level * precision / 2 * solved[0, i, lane]
                for o in range(1, q + 1 if i < k - 1 else 0):
                    g[i, lane] -= solved[o, i, lane] * solved[o, k - 1, lane] * precision / size
        by_S[:], by_R[:], decays[:] = zero, zero, 0
        for i in range(k):
            for j in range(i):
                place = i * (i + 1) // 2 + j
                for lane in range(_LANES):
                    twice = solved[0, i, lane] * g[j, lane] + g[i, lane] * solved[0, j, lane]
                    decay, detail = twice * parts[place, 0, lane], twice * parts[place, 1, lane]
                    decays[lane] += decay * (1 + parts[place, 2, lane])
                    decays[_LANES + lane] += detail
                    r[lane] = decay
                    d[lane] = detail if manhattan else detail / max(parts[place, 3, lane], NEAREST)
                for f in range(p):
                    for lane in range(_LANES):
                        step = r[lane] * (S[i, f, lane] - S[j, f, lane])
                        by_S[i, f, lane] -= step
                        by_S[j, f, lane] += step
                    for lane in range(_LANES):
                        step = R[i, f, lane] - R[j, f, lane]
                        sign = np.float32(step > 0) - np.float32(step < 0)
                        step = d[lane] * (sign if manhattan else step)
                        by_R[i, f, lane] -= step
                        by_R[j, f, lane] += step
        for lane in range(min(_LANES, b - start)):
            by_amplitudes[0] += decays[lane]
            by_amplitudes[1] += decays[_LANES + lane]
            for i in range(k):
                row, diagonal = sets[start + lane, k - 1 - i], solved[0, i, lane] * g[i, lane]
                by_amplitudes[0] += diagonal * amplitudes[0]
                by_amplitudes[1] += diagonal * amplitudes[1]
                pulls[row, 2 * p] += diagonal * own[i, lane]
                for f in range(p):
                    pulls[row, f] += by_S[i, f, lane]
                    pulls[row, p + f] += by_R[i, f, lane]


def warp(pieces: Array, shares: Array, rows: Array, tables: Array, found: Array) -> None:
    """``warps.warped`` of some rows, for three maps: ``tables`` has shape (pieces, 3, 2)."""
    for place in range(len(rows)):
        row = np.uint64(rows[place])  # an unsigned index needs no test for a negative one
        for f in range(pieces.shape[1]):
            piece, share = np.uint64(pieces[row, f]), shares[row, f]
            for m in range(3):
                found[m, place, f] = tables[piece, m, 0] + share * tables[piece, m, 1]


def unwarp(pieces: Array, shares: Array, rows: Array, pulls: Array, sums: Array) -> None:
    """The transpose of :func:`warp`, for two maps whose ``pulls`` lie side by side."""
    p = pieces.shape[1]
    for place in range(len(rows)):
        row, smooth, rough = np.uint64(rows[place]), pulls[place, :p], pulls[place, p:]
        for f in range(p):
            piece, share = np.uint64(pieces[row, f]), shares[row, f]
            first, second = smooth[f], rough[f]
            sums[piece, 0, 0] += first
            sums[piece, 0, 1] += first * share
            sums[piece, 1, 0] += second
            sums[piece, 1, 1] += second * share
