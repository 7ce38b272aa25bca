"""MDAV (maximum distance to average vector), the usual method of microaggregation, as a peer."""

import numpy as np

from skrobust._typing import Floats, Indices


def mdav(X: Floats, size: int) -> Indices:
    """Label the rows in groups of `size`. The last group also takes what is left over.

    In turn, the row farthest from the mean and the row farthest from that one each form a group
    with their nearest rows.
    """
    labels, left, columns = np.empty(len(X), dtype=np.intp), np.arange(len(X)), X.T.copy()
    norms, n_groups, seed = (X**2).sum(axis=1), len(X) // size, X[0]
    for group in range(n_groups - 1):
        origin = seed if group % 2 else columns.mean(axis=1)
        seed = columns[:, np.argmax(norms - 2 * origin @ columns)].copy()
        members = np.sort(np.argpartition(norms - 2 * seed @ columns, size)[:size])
        labels[left[members]] = group
        for position in members[::-1]:  # the last row fills the gap
            for values in left, norms, columns:
                values[..., position] = values[..., -1]
            left, norms, columns = left[:-1], norms[:-1], columns[:, :-1]
    labels[left] = n_groups - 1
    return labels
