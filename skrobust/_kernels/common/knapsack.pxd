"""An upper limit on the best sum over a set of rows whose load is within two limits."""

from libc.math cimport INFINITY


cdef enum:
    # A knapsack of more items, or one that takes more steps, is solved with one item split. That
    # is worth at least as much, and with many items hardly more.
    MAX_ITEMS = 64
    MAX_STEPS = 2000
    # Values of up to this many times a result leave its rounding well within the bound's margin.
    MAX_SPREAD = 1000


cdef struct Item:
    # `ratio` is the value for each unit of demand, and `share` the part that is packed.
    double value
    double demand
    double ratio
    double share
    Py_ssize_t place


cdef inline Py_ssize_t move_denser(
    Item* items, Py_ssize_t start, Py_ssize_t stop, double pivot, bint with_ties, double* load
) noexcept nogil:
    """Move the items of a ratio above `pivot` to the front of a range, and return where they end.

    `load` (OUT) is their demand.
    """
    cdef Py_ssize_t position, end = start
    load[0] = 0.0
    for position in range(start, stop):
        if items[position].ratio > pivot or (with_ties and not items[position].ratio < pivot):
            load[0] += items[position].demand
            items[position], items[end] = items[end], items[position]
            end += 1
    return end


cdef inline void pack_split(Item* items, Py_ssize_t n_items, double room) noexcept nogil:
    """Set the shares of the best packing in which items may be split, in linear time on average."""
    cdef Py_ssize_t position, split, start = 0, stop = n_items
    cdef double pivot, load
    while start < stop and room > 0:
        pivot = items[(start + stop) // 2].ratio
        split = move_denser(items, start, stop, pivot, False, &load)
        if load > room:
            stop = split
            continue
        for position in range(start, split):
            items[position].share = 1.0
        start, room = split, room - load
        split = move_denser(items, start, stop, pivot, True, &load)
        for position in range(start, split):
            items[position].share = min(room / load, 1.0)
        start, room = split, room - load


cdef inline bint pack_whole(Item* items, Py_ssize_t n_items, double room) noexcept nogil:
    """Set the shares of the best packing of whole items, unless that takes too long.

    This is the depth-first search of Horowitz and Sahni, "Computing partitions with applications to
    the knapsack problem".
    """
    # `packed` has a bit for each item. The arrays hold the state from before each was packed.
    cdef unsigned long long packed = 0, trial, best_packed = 0
    cdef double[MAX_ITEMS] rooms, values
    cdef double value = 0.0, best = 0.0, rest
    cdef Py_ssize_t position, other
    cdef Item item
    for position in range(1, n_items):
        item, other = items[position], position
        while other > 0 and items[other - 1].ratio < item.ratio:
            items[other] = items[other - 1]
            other -= 1
        items[other] = item

    position = 0
    for _ in range(MAX_STEPS):
        trial = packed
        while position < n_items and items[position].demand <= room:
            rooms[position], values[position] = room, value
            room, value = room - items[position].demand, value + items[position].value
            trial |= 1ULL << position
            position += 1
        rest = room / items[position].demand * items[position].value if position < n_items else 0.0
        if value + rest > best:
            packed = trial
            if value > best:
                best, best_packed = value, packed
            if position + 1 < n_items:
                position += 1
                continue
        if packed == 0:
            for position in range(n_items):
                items[position].share = (best_packed >> position) & 1
            return True
        position = min(position, n_items - 1)
        while not (packed >> position) & 1:
            position -= 1
        packed ^= 1ULL << position
        room, value = rooms[position], values[position]
        position += 1
    return False


cdef inline void pack(Item* items, Py_ssize_t n_items, double room) noexcept nogil:
    """Set shares that are worth at least as much as any whole items that fit in `room`."""
    cdef Py_ssize_t position, end = 0
    for position in range(n_items):
        # An item so small that its ratio could overflow is packed for free.
        items[position].share = items[position].demand <= 1e-100 * room
        if items[position].share == 0 and items[position].demand <= room:
            items[position].ratio = items[position].value * (room / items[position].demand)
            items[position], items[end] = items[end], items[position]
            end += 1
    if end > MAX_ITEMS or not pack_whole(items, end, room):
        pack_split(items, end, room)


cdef inline double least_loss(
    Item* items, Py_ssize_t n_items, double room, double size
) noexcept nogil:
    """Pack the items, and return the value of what is left out. `size` is what it is taken from.

    Beside a huge packed value, rounding hides which packing of the others is best. But no best
    packing leaves out an item that is worth more than a known loss, so its value may be lowered.
    """
    cdef Py_ssize_t position
    cdef double loss, largest
    while True:
        pack(items, n_items, room)
        loss = largest = 0.0
        for position in range(n_items):
            loss += (1 - items[position].share) * items[position].value
            largest = max(largest, items[position].value)
        if loss == 0 or not largest > MAX_SPREAD * (size + loss):
            return loss
        for position in range(n_items):
            items[position].value = min(items[position].value, 2 * (size + loss))


cdef inline double best_load(
    const double* values,
    const int* rows,
    Py_ssize_t n_values,
    const double* demands,
    double min_load,
    double max_load,
    Item* items,
    double* cover,
) noexcept nogil:
    """Return at least the largest sum of values whose demands add up to within the two limits.

    Value i belongs to row `rows[i]`, which indexes `demands` and `cover`. The share of each row
    that is taken is added to `cover`, unless that is NULL. The sum is -inf if no set reaches the
    minimum. Of the two limits, only the one that the positive values break is imposed.
    """
    cdef Py_ssize_t position, n_items = 0
    cdef double load = 0.0, total = 0.0, spare = 0.0
    # Sums of the same demands in another order differ by less than this share.
    cdef double rounding = 1e-11
    for position in range(n_values):
        items[n_items].value, items[n_items].place = values[position], rows[position]
        n_items += values[position] > 0
    for position in range(n_items):
        items[position].demand, items[position].share = demands[items[position].place], 1.0
        load += items[position].demand
    if load > max_load * (1 + rounding):
        pack(items, n_items, max_load * (1 + rounding))
    for position in range(n_items):
        total += items[position].share * items[position].value
        if cover != NULL:
            cover[items[position].place] += items[position].share
    if load >= min_load * (1 - rounding):
        return total

    # The other rows must fill the site. Those that it can spare are packed, to save their loss.
    n_items = 0
    for position in range(n_values):
        if -INFINITY < values[position] <= 0 and demands[rows[position]] > 0:
            items[n_items] = Item(-values[position], demands[rows[position]], 0, 0, rows[position])
            spare += items[n_items].demand
            n_items += 1
    spare = (load + spare) * (1 + rounding) - min_load
    if spare < 0:
        return -INFINITY
    total -= least_loss(items, n_items, spare, total)
    if cover != NULL:
        for position in range(n_items):
            cover[items[position].place] += 1 - items[position].share
    return total
