"""Find the sets that lie within others."""

import numpy as np


cdef inline bint holds(
    const int* outer, const int* outer_end, const int* inner, const int* inner_end
) noexcept nogil:
    """Tell whether one ascending list has all entries of another."""
    while inner < inner_end:
        while outer < outer_end and outer[0] < inner[0]:
            outer += 1
        if outer == outer_end or outer[0] != inner[0]:
            return False
        inner += 1
    return True


def are_maximal(const int[::1] starts, const int[::1] members, Py_ssize_t n_members):
    """Tell which sets are not empty, and lie within no other.

    Set i is `members[starts[i]:starts[i + 1]]`, in ascending order. Of equal sets one is maximal.
    """
    cdef const Py_ssize_t[::1] order = np.argsort(-np.diff(starts), kind="stable")
    cdef unsigned char[::1] found = np.zeros(order.shape[0], dtype=np.uint8)
    # For each member, the maximal sets so far that have it.
    cdef Py_ssize_t[::1] firsts = np.append(0, np.bincount(members, minlength=n_members).cumsum())
    cdef int[::1] counts = np.zeros(n_members, dtype=np.intc)
    cdef int[::1] listed = np.empty(members.shape[0], dtype=np.intc)
    cdef Py_ssize_t position, own, other, entry, rarest
    cdef const int* base = &members[0]
    with nogil:
        for position in range(order.shape[0]):
            own = order[position]
            if starts[own] == starts[own + 1]:
                break
            rarest, found[own] = members[starts[own]], True
            for entry in range(starts[own], starts[own + 1]):
                if counts[members[entry]] < counts[rarest]:
                    rarest = members[entry]
            for entry in range(firsts[rarest], firsts[rarest] + counts[rarest]):
                other = listed[entry]
                if holds(
                    base + starts[other], base + starts[other + 1],
                    base + starts[own], base + starts[own + 1],
                ):
                    found[own] = False
                    break
            if found[own]:
                for entry in range(starts[own], starts[own + 1]):
                    listed[firsts[members[entry]] + counts[members[entry]]] = <int>own
                    counts[members[entry]] += 1
    return np.asarray(found).view(bool)
