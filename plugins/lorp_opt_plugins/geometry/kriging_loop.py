"""Predicting rows from their neighbours, as a loop for the compiler.

It computes what ``prediction.Nearest`` does in NumPy, and is tested against that. The innermost
loop is always over ``_LANES`` rows at once, so that it becomes vector instructions.
"""

import numpy as np

from lorp_opt.plugin import Array

from .kernel import FAR

NEIGHBORS = 60  # from which a new row is predicted; a multiple of 4
_LANES = 32  # with more, the Cholesky factors no longer fit in the processor's cache


def kriging_weights(
    asked: Array,
    sets: Array,
    known: Array,
    noise: Array,
    amplitudes: Array,
    manhattan: bool,
    weights: Array,
) -> None:
    """C⁻¹c for each asked row: C is its neighbours' covariance, and c its own with them.

    With c appended to C, the last row of the Cholesky factor L is L⁻¹c. The factor is found in
    tiles of 4 × 4, so that a number that is loaded serves several products.

    Args:
        known, asked: Shapes (n, 2p) and (b, 2p), the smooth coordinates and then the rough ones.
            p is a multiple of 4.
        noise: Shape (n,).
        sets: Shape (b, NEIGHBORS), the places of each row's neighbours.
        weights: Of that shape too, and filled.
    """
    b, k, p = len(sets), NEIGHBORS, known.shape[1] // 2
    smooth, rough, one = amplitudes[0], amplitudes[1], np.float32(1)
    points = np.empty((2 * p, k + 1, _LANES), np.float32)
    # own: each neighbour's noise. four: the entries of v that were solved last.
    own, four = np.empty((k, _LANES)), np.zeros((4, _LANES))
    r, d = np.empty(k * _LANES, np.float32), np.empty(k * _LANES, np.float32)
    # C holds four rows at a time, and L the tiles below the diagonal, row by row. D holds those on
    # the diagonal, with reciprocals on their own. The compiler needs them in separate arrays.
    D, v = np.zeros((k // 4, 4, 4, _LANES)), np.zeros((k // 4, 4, _LANES))
    C, L = np.zeros((4, k // 4, 4, _LANES)), np.zeros((k * (k + 4) // 32, 4, 4, _LANES))
    flat = C.reshape(4, -1)
    rows = np.empty(_LANES, np.uint64)
    for start in range(0, b, _LANES):
        used = min(_LANES, b - start)
        for i in range(k + 1):  # the neighbours' coordinates, and last the asked row's
            for lane in range(_LANES):
                place = min(start + lane, b - 1)
                rows[lane] = sets[place, i] if i < k else place
            source = known if i < k else asked
            for f in range(0, 2 * p, 8):
                for lane in range(_LANES):
                    for c in range(8):
                        points[np.uint64(f + c), i, lane] = source[rows[lane], np.uint64(f + c)]
            for lane in range(_LANES if i < k else 0):
                own[i, lane] = noise[rows[lane]]

        for down in range(k // 4 + 1):  # a row of tiles; the last has only c
            for a in range(4 if 4 * down < k else 1):  # the rows of C that these tiles cover
                i = 4 * down + a
                for at in range(i * _LANES):
                    r[at] = d[at] = 0
                for f in range(p // 4):
                    S, R = points[4 * f :], points[p + 4 * f :]
                    for j in range(i):
                        for lane in range(_LANES):
                            entry = np.uint64(j * _LANES + lane)
                            near, far = r[entry], d[entry]
                            for c in range(4):
                                step = S[c, i, lane] - S[c, j, lane]
                                near += step * step
                                step = abs(R[c, i, lane] - R[c, j, lane])
                                far += step * (one if manhattan else step)
                            r[entry], d[entry] = near, far
                for at in range(i * _LANES):
                    r[at] = min(np.sqrt(r[at]), np.float32(FAR))
                    d[at] = min(d[at] if manhattan else np.sqrt(d[at]), np.float32(FAR))
                for at in range(i * _LANES):  # exp(−x), as the 64th power of a series in x/64
                    x, y = r[at] * (-1 / 64), d[at] * (-1 / 64)
                    u, w = 1 / 5040, 1 / 5040
                    for term in (1 / 720, 1 / 120, 1 / 24, 1 / 6, 1 / 2, 1.0, 1.0):
                        u, w = term + x * u, term + y * w
                    for _ in range(6):
                        u, w = u * u, w * w
                    flat[a, at] = (smooth + smooth * r[at]) * u + rough * w
                for lane in range(_LANES if i < k else 0):
                    C[a, down, a, lane] = smooth + rough + own[i, lane]

            left = np.uint64(down * (down - 1) // 2)
            for J in range(min(down + 1, k // 4)):  # a column of tiles
                upper = np.uint64(J * (J - 1) // 2)
                for m in range(J):  # C −= A·Bᵀ, for each pair of tiles to the left
                    A, B = left + np.uint64(m), upper + np.uint64(m)
                    for pair in range(2 if 4 * down < k else 1):
                        a = 2 * pair
                        for lane in range(_LANES):
                            s0, s1 = C[a, J, 0, lane], C[a, J, 1, lane]
                            s2, s3 = C[a, J, 2, lane], C[a, J, 3, lane]
                            t0, t1 = C[a + 1, J, 0, lane], C[a + 1, J, 1, lane]
                            t2, t3 = C[a + 1, J, 2, lane], C[a + 1, J, 3, lane]
                            for c in range(4):
                                x, y = L[A, a, c, lane], L[A, a + 1, c, lane]
                                s0, t0 = s0 - x * L[B, 0, c, lane], t0 - y * L[B, 0, c, lane]
                                s1, t1 = s1 - x * L[B, 1, c, lane], t1 - y * L[B, 1, c, lane]
                                s2, t2 = s2 - x * L[B, 2, c, lane], t2 - y * L[B, 2, c, lane]
                                s3, t3 = s3 - x * L[B, 3, c, lane], t3 - y * L[B, 3, c, lane]
                            C[a, J, 0, lane], C[a, J, 1, lane] = s0, s1
                            C[a, J, 2, lane], C[a, J, 3, lane] = s2, s3
                            C[a + 1, J, 0, lane], C[a + 1, J, 1, lane] = t0, t1
                            C[a + 1, J, 2, lane], C[a + 1, J, 3, lane] = t2, t3
                if down == J:  # the tile on the diagonal has a Cholesky factor of its own
                    for c in range(4):
                        for lane in range(used):  # only rounding could explain a row's noise
                            x = max(C[c, J, c, lane], own[4 * J + c, lane])
                            D[J, c, c, lane] = 1 / np.sqrt(x)
                        for a in range(c + 1, 4):
                            for lane in range(used):
                                D[J, a, c, lane] = C[a, J, c, lane] * D[J, c, c, lane]
                            for m in range(c + 1, a + 1):
                                for lane in range(used):
                                    C[a, J, m, lane] -= D[J, a, c, lane] * D[J, m, c, lane]
                    continue
                here = left + np.uint64(J)
                for a in range(4 if 4 * down < k else 1):  # the others are solved against it
                    for lane in range(used):
                        s0, s1 = C[a, J, 0, lane] * D[J, 0, 0, lane], C[a, J, 1, lane]
                        s2, s3 = C[a, J, 2, lane], C[a, J, 3, lane]
                        s1 = (s1 - s0 * D[J, 1, 0, lane]) * D[J, 1, 1, lane]
                        s2 = (s2 - s0 * D[J, 2, 0, lane] - s1 * D[J, 2, 1, lane]) * D[J, 2, 2, lane]
                        s3 -= s0 * D[J, 3, 0, lane] + s1 * D[J, 3, 1, lane] + s2 * D[J, 3, 2, lane]
                        L[here, a, 0, lane], L[here, a, 1, lane] = s0, s1
                        L[here, a, 2, lane], L[here, a, 3, lane] = s2, s3 * D[J, 3, 3, lane]

        last = k * (k - 4) // 32  # the first tile of L⁻¹c, from which v = C⁻¹c is solved backwards
        for J in range(k // 4):
            for c in range(4):
                for lane in range(used):
                    v[J, c, lane] = L[last + J, 0, c, lane]
        for down in range(k // 4):
            J = k // 4 - 1 - down
            for lane in range(used):
                s3 = v[J, 3, lane] * D[J, 3, 3, lane]
                s2 = (v[J, 2, lane] - s3 * D[J, 3, 2, lane]) * D[J, 2, 2, lane]
                s1 = v[J, 1, lane] - s3 * D[J, 3, 1, lane] - s2 * D[J, 2, 1, lane]
                s1 *= D[J, 1, 1, lane]
                s0 = v[J, 0, lane] - s3 * D[J, 3, 0, lane] - s2 * D[J, 2, 0, lane]
                s0 = (s0 - s1 * D[J, 1, 0, lane]) * D[J, 0, 0, lane]
                four[0, lane], four[1, lane], four[2, lane], four[3, lane] = s0, s1, s2, s3
            for m in range(J):
                B = np.uint64(J * (J - 1) // 2 + m)
                for lane in range(_LANES):
                    s0, s1, s2, s3 = four[0, lane], four[1, lane], four[2, lane], four[3, lane]
                    for c in range(4):
                        x = s0 * L[B, 0, c, lane] + s1 * L[B, 1, c, lane]
                        v[m, c, lane] -= x + s2 * L[B, 2, c, lane] + s3 * L[B, 3, c, lane]
            for lane in range(used):
                for c in range(4):
                    weights[start + lane, 4 * J + c] = four[c, lane]
