"""Triangle cuts in the semidefinite bound's ADMM.

With X_ij = Y_ij / (roots_i roots_j), the cut (i, j, h) is X_ij + X_ih <= X_ii + X_jh.
"""

import numpy as np

from libc.stdint cimport uint16_t


def find_cuts(const float[:, ::1] joined, float least_share, Py_ssize_t max_near):
    """For each row i and some rows j near it, find the row h whose cut is violated most.

    Parameters
    ----------
    joined : ndarray of shape (n_rows, n_rows), IN
        The symmetric matrix X.
    least_share : float, IN
        The least entry of a near row, and the least violation, as a share of X_ii.
    max_near : int, IN
        The most near rows to try for each row.

    Returns
    -------
    cuts : ndarray of shape (n_cuts, 3)
        The rows i, j and h of each violated cut, with j < h. A cut may be listed twice.
    violations : ndarray of shape (n_cuts,)
        The violation of each, as a share of X_ii.
    """
    cdef Py_ssize_t n_rows = joined.shape[0], n_cuts = 0, n_near, stride, i, j, h, first, second
    found = np.empty((n_rows * max_near, 3), dtype=np.uint16)
    shares = np.empty(n_rows * max_near, dtype=np.float32)
    cdef uint16_t[:, ::1] cuts = found
    cdef float[::1] violations = shares, entries = np.empty(n_rows, dtype=np.float32)
    cdef Py_ssize_t[::1] near = np.empty(n_rows, dtype=np.intp)
    cdef float least, best, value
    with nogil:
        for i in range(n_rows):
            least, n_near = least_share * joined[i, i], 0
            if not least > 0:
                continue
            for j in range(n_rows):
                near[n_near], entries[n_near] = j, joined[i, j]
                n_near += (joined[i, j] > least) & (j != i)
            stride = n_near // max_near + 1
            first = i % stride
            while first < n_near:
                j, h = near[first], -1
                best = least + joined[i, i] - entries[first]
                for second in range(n_near):
                    value = entries[second] - joined[j, near[second]]
                    if value > best:
                        best, h = value, near[second]
                if h >= 0:
                    cuts[n_cuts, 0], cuts[n_cuts, 1], cuts[n_cuts, 2] = i, min(j, h), max(j, h)
                    violations[n_cuts] = (best + entries[first]) / joined[i, i] - 1
                    n_cuts += 1
                first += stride
    return found[:n_cuts], shares[:n_cuts]


def project_on_cuts(
    float[:, ::1] joined,
    const float[::1] roots,
    const uint16_t[:, ::1] cuts,
    double[::1] multipliers,
):
    """Project Y on each cut in turn, by one pass of Hildreth's method.

    Parameters
    ----------
    joined : ndarray of shape (n_rows, n_rows), IN and OUT
        The matrix Y.
    roots : ndarray of shape (n_rows,), IN
        The square root of each row's share of the weight.
    cuts : ndarray of shape (n_cuts, 3), IN
        The rows i, j and h of each cut.
    multipliers : ndarray of shape (n_cuts,), IN and OUT
        The multiplier of each cut, which stays at least 0.
    """
    cdef double[::1] inverses = 1 / np.asarray(roots, dtype=np.float64)
    cdef Py_ssize_t cut, i, j, h
    cdef double ij, ih, ii, jh, change
    with nogil:
        for cut in range(cuts.shape[0]):
            i, j, h = cuts[cut, 0], cuts[cut, 1], cuts[cut, 2]
            ij, ih = inverses[i] * inverses[j], inverses[i] * inverses[h]
            ii, jh = inverses[i] * inverses[i], inverses[j] * inverses[h]
            change = ij * joined[i, j] + ih * joined[i, h] - ii * joined[i, i] - jh * joined[j, h]
            change = max(change / (ij * ij + ih * ih + ii * ii + jh * jh), -multipliers[cut])
            multipliers[cut] += change
            joined[i, j] -= change * ij
            joined[i, h] -= change * ih
            joined[i, i] += change * ii
            joined[j, h] += change * jh
