"""Branch and bound on the gain of a free centre. `_proofs.means.boxes` has the argument.

For rounding, the sides of boxes are rounded outwards, and a row's range of values is widened by a
multiple of ε w (|price| + distance²). The majorant is kept relative to the middle of its box, so
that coordinates do not cancel, and is raised in proportion to the magnitudes of its terms. So
are the bounds of the cells, whose sums in float32 have their own margin.
"""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.string cimport memset

from ..common.sized cimport select_largest


cdef extern from "boxes.h" nogil:
    enum:
        MAX_AXES
        BLOCK_ROWS

    ctypedef struct Quadratic:
        double constant, weight, size
        double moment[MAX_AXES]

    ctypedef struct Range:
        double low, high, middle

    ctypedef struct Block:
        Py_ssize_t length, n_axes
        double low[BLOCK_ROWS]
        double high[BLOCK_ROWS]
        double middle[BLOCK_ROWS]

    void load_block(
        Block* block,
        const double* rows,
        const unsigned int* chosen,
        const double* middle,
        const double* half_widths,
    )
    double add_block(const Block* block, Range entry, Quadratic* joined, Quadratic* majorant)


cdef extern from "lattice.h" nogil:
    ctypedef struct Lattice:
        Py_ssize_t n_axes
        double error, size

    void lay_lattice(Lattice* lattice, const double* half_widths, const Quadratic* joined)
    void add_to_cells(Lattice* lattice, const Block* block, double multiplier)
    double high_cells(
        const Lattice* lattice, double level, double* lower, double* upper, double* best
    )


cdef enum:
    # A box that was halved this often in one search is not split again, and its bound stands.
    MAX_DEPTH = 512
    # The overhead of a box, in visits of a row.
    BOX_WORK = 32
    # The work of bounding the cells of a box, in visits of its rows.
    CELL_VISITS = 5
    # Of each RUN boxes in a row only the best centre is kept, since such boxes lie close together.
    # At most N_SITES centres are kept in all.
    N_SITES = 64
    RUN = 32
    # Steps of mean shift towards the centre at which prices are lowered.
    CLIMB_STEPS = 2


cdef struct Box:
    double lower[MAX_AXES]
    double upper[MAX_AXES]
    double middle[MAX_AXES]
    double bound
    Py_ssize_t depth
    # The sum of the values of the rows that join the best cluster everywhere in the box.
    Quadratic joined
    Py_ssize_t n_joined
    # The rows that join it only in a part of the box are the first `n_undecided` entries of
    # `BoxSearch.order`.
    Py_ssize_t n_undecided


cdef inline double rounded_up(double value) noexcept nogil:
    return value + 2 * DBL_EPSILON * fabs(value)


cdef inline void shrink(Box* box, Py_ssize_t axis, double lower, double upper) noexcept nogil:
    """Keep the part of a box between two offsets from its middle, rounded outwards."""
    lower, upper = -rounded_up(-lower - box.middle[axis]), rounded_up(upper + box.middle[axis])
    box.lower[axis] = min(max(box.lower[axis], lower), box.upper[axis])
    box.upper[axis] = max(min(box.upper[axis], upper), box.lower[axis])


cdef double entry_value(
    double* values, Py_ssize_t length, Py_ssize_t fewest, Py_ssize_t most
) noexcept nogil:
    """Return the greatest optimal multiplier for a cluster of `fewest` to `most` of the values.

    No value below it joins the cluster. Adding one to both limits gives the least optimal
    multiplier, above which every value joins. Neither multiplier falls when a value rises.
    """
    cdef Py_ssize_t position, n_positive = 0
    if most <= 0 or fewest > length:
        return INFINITY if most <= 0 else -INFINITY
    for position in range(length):
        n_positive += values[position] > 0
    if n_positive >= most:
        return select_largest(values, 0, length, most)
    return select_largest(values, 0, length, fewest) if n_positive < fewest else 0


cdef class BoxSearch:
    """A depth-first search of one box for centres that gain more than a level.

    At any time, if the best centre of `piece` lies in the box but outside `open_boxes()`, it gains
    at most `level`. `sites`, of shape (N_SITES, n_axes), holds centres that the search has met.
    `gains`, of shape (N_SITES,), holds what they gain, or -inf for an unused entry.

    Parameters
    ----------
    rows : ndarray of shape (n_rows, n_axes + 2), IN and OUT
        The coordinates, the price and the weight of each row. No row's value may overflow.
        Only `run` with `lowers` writes to it, and only to lower prices.
    corners : ndarray of shape (2, n_axes), IN
        The least and the greatest corner of the box.
    piece : ndarray of shape (2, n_axes), IN
        The corners of the part of space in which the best centre is sought. They may be infinite.
    min_size, max_size : int, IN
        The least and the most rows of a cluster. A minimum of 0 means that there is none.
    """

    cdef readonly double level
    cdef readonly Py_ssize_t work
    cdef double[:, ::1] found
    cdef double[::1] found_gains
    cdef double[:, ::1] rows
    cdef unsigned int[::1] order
    cdef double[:, ::1] scratch
    cdef unsigned char[::1] memory
    cdef Box* stack
    cdef Block block
    cdef Lattice lattice
    cdef const double[:, ::1] piece
    # The multiplier of the size limits on the top box, and its product with the number of undecided
    # rows that the limit asks for.
    cdef double multiplier, allowed
    cdef double half_widths[MAX_AXES]
    cdef Py_ssize_t n_axes, n_boxes, n_visited, min_size, max_size
    cdef bint has_limits
    cdef double rounding

    def __init__(
        self,
        double[:, ::1] rows,
        const double[:, ::1] corners,
        const double[:, ::1] piece,
        Py_ssize_t min_size,
        Py_ssize_t max_size,
    ):
        cdef Py_ssize_t axis, n_rows = rows.shape[0]
        self.rows, self.piece = rows, piece
        self.n_axes = self.block.n_axes = self.lattice.n_axes = rows.shape[1] - 2
        if not 0 < self.n_axes <= MAX_AXES or n_rows >= 2**32 or min_size > min(max_size, n_rows):
            raise ValueError("The box search cannot take this shape or these size limits.")
        # A larger maximum means the same, and adding to it could overflow.
        self.min_size, self.max_size = min_size, min(max_size, n_rows + 1)
        self.has_limits = min_size > 0 or max_size < n_rows
        self.rounding = 8 * DBL_EPSILON * (n_rows + MAX_DEPTH * self.n_axes)
        self.order = np.arange(n_rows, dtype=np.uint32)
        self.scratch = np.empty((3, n_rows if self.has_limits else 0))
        self.found = np.zeros((N_SITES, self.n_axes))
        self.found_gains = np.full(N_SITES, -INFINITY)
        self.memory = np.zeros((MAX_DEPTH + 1) * sizeof(Box), dtype=np.uint8)
        self.stack = <Box*>&self.memory[0]
        for axis in range(self.n_axes):
            self.stack.lower[axis], self.stack.upper[axis] = corners[0, axis], corners[1, axis]
        self.stack.n_undecided, self.stack.bound = n_rows, INFINITY
        self.n_boxes, self.level = 1, -INFINITY

    @property
    def sites(self):
        return self.found.base

    @property
    def gains(self):
        return self.found_gains.base

    def open_boxes(self):
        """Return the bound and the corners, of shape (2, n_axes), of each box left to search."""
        cdef Box* box
        boxes = []
        for position in range(self.n_boxes):
            box = &self.stack[position]
            corners = [(box.lower[axis], box.upper[axis]) for axis in range(self.n_axes)]
            boxes.append((box.bound, np.array(corners).T.copy()))
        return boxes

    def run(self, double level, double slack, Py_ssize_t max_work, bint lowers):
        """Search until no box is left or the work is spent.

        Parameters
        ----------
        level : float, IN
            Boxes in which no centre can gain more than this are discarded.
        slack : float, IN
            A centre that gains more than the level raises the level to this much above its gain.
        max_work : int, IN
            The search stops when `work`, which counts visits of a row, reaches this.
        lowers : bool, IN
            Whether such a centre instead has the prices of its rows lowered, until it gains `slack`
            less than the level. This needs no size limits, and a slack between 0 and the level.
        """
        cdef Quadratic majorant
        cdef Box* box
        cdef double gain
        with nogil:
            self.level = max(self.level, level)
            while self.n_boxes > 0 and self.work < max_work:
                box = &self.stack[self.n_boxes - 1]
                self.work += box.n_undecided * (4 if self.has_limits else 1) + BOX_WORK
                self.recenter(box)
                gain = self.sort_rows(box, &majorant)
                self.keep_site(box, gain)
                if gain > self.level:
                    if lowers and self.lower_prices(box.middle, slack):
                        self.sort_again()
                        continue
                    self.level = gain + slack
                self.branch(box, &majorant)

    cdef bint lower_prices(self, const double* start, double slack) noexcept nogil:
        """Climb from `start`, and lower the prices there. Tell whether there was enough to lower.

        The weighted sum of the prices falls by just as much as the gain of that centre.
        """
        cdef double site[MAX_AXES]
        cdef double moment[MAX_AXES]
        cdef double gain = 0, weight, surplus, share
        cdef Py_ssize_t row, axis, step, n_axes = self.n_axes
        for axis in range(n_axes):
            site[axis] = start[axis]
        for step in range(CLIMB_STEPS + 1):
            gain = weight = 0
            for axis in range(n_axes):
                moment[axis] = 0
            for row in range(self.rows.shape[0]):
                surplus = self.surplus(row, site)
                if surplus > 0:
                    gain += self.rows[row, n_axes + 1] * surplus
                    weight += self.rows[row, n_axes + 1]
                    for axis in range(n_axes):
                        moment[axis] += self.rows[row, n_axes + 1] * self.rows[row, axis]
            if step < CLIMB_STEPS and weight > 0:
                for axis in range(n_axes):
                    site[axis] = moment[axis] / weight
        self.work += CLIMB_STEPS * self.rows.shape[0]
        if not gain > self.level - slack / 2:
            return False
        share = 1 - (self.level - slack) / gain
        for row in range(self.rows.shape[0]):
            self.rows[row, n_axes] -= share * max(self.surplus(row, site), 0)
        return True

    cdef inline double surplus(self, Py_ssize_t row, const double* site) noexcept nogil:
        cdef double left = self.rows[row, self.n_axes]
        cdef Py_ssize_t axis
        for axis in range(self.n_axes):
            left -= (self.rows[row, axis] - site[axis]) * (self.rows[row, axis] - site[axis])
        return left

    cdef void sort_again(self) noexcept nogil:
        """Decide the rows of every open box anew, since prices have changed.

        Each box takes the rows of the hull of itself and all above it. These hulls are nested, so
        each needs only the rows that the one before left undecided.
        """
        cdef Box hull
        cdef Box* box
        cdef Quadratic unused
        cdef Py_ssize_t position, above, axis
        memset(&hull, 0, sizeof(Box))
        hull.n_undecided = self.rows.shape[0]
        for position in range(self.n_boxes):
            box = &self.stack[position]
            for axis in range(self.n_axes):
                hull.lower[axis], hull.upper[axis] = box.lower[axis], box.upper[axis]
                for above in range(position + 1, self.n_boxes):
                    hull.lower[axis] = min(hull.lower[axis], self.stack[above].lower[axis])
                    hull.upper[axis] = max(hull.upper[axis], self.stack[above].upper[axis])
            self.work += hull.n_undecided + BOX_WORK
            self.recenter(&hull)
            self.sort_rows(&hull, &unused)
            box.middle, box.joined = hull.middle, hull.joined
            box.n_joined, box.n_undecided = hull.n_joined, hull.n_undecided

    cdef void recenter(self, Box* box) noexcept nogil:
        """Find the middle and the half-widths of a new box, and move its quadratic there."""
        cdef double middle, step
        cdef Py_ssize_t axis
        for axis in range(self.n_axes):
            middle = (box.lower[axis] + box.upper[axis]) / 2
            step, box.middle[axis] = middle - box.middle[axis], middle
            box.joined.constant += step * (2 * box.joined.moment[axis] - box.joined.weight * step)
            box.joined.moment[axis] -= box.joined.weight * step
            # Rounding up a second time covers the rounding of a row's offset from the middle.
            self.half_widths[axis] = rounded_up(
                rounded_up(max(box.upper[axis] - middle, middle - box.lower[axis]))
            )

    cdef void load(self, const Box* box, Py_ssize_t first) noexcept nogil:
        self.block.length = min(box.n_undecided - first, BLOCK_ROWS)
        load_block(&self.block, &self.rows[0, 0], &self.order[first], box.middle, self.half_widths)

    cdef Range entry_range(self, const Box* box) noexcept nogil:
        """Return the values below which rows miss, and above which they join, on all of the box.

        The range's `middle` is a Lagrangian multiplier of the size limits that is optimal at the
        middle of the box. Of all those, it is the farthest from the value of any row.
        """
        cdef Py_ssize_t row, first = 0
        cdef Py_ssize_t fewest = self.min_size - box.n_joined, most = self.max_size - box.n_joined
        if not self.has_limits:
            return Range(0, 0, 0)
        while first < box.n_undecided:
            self.load(box, first)
            for row in range(self.block.length):
                self.scratch[0, first + row] = self.block.low[row]
                self.scratch[1, first + row] = self.block.high[row]
                self.scratch[2, first + row] = self.block.middle[row]
            first += BLOCK_ROWS
        cdef double middle = entry_value(&self.scratch[2, 0], box.n_undecided, fewest, most)
        middle += entry_value(&self.scratch[2, 0], box.n_undecided, fewest + 1, most + 1)
        return Range(
            entry_value(&self.scratch[0, 0], box.n_undecided, fewest, most),
            entry_value(&self.scratch[1, 0], box.n_undecided, fewest + 1, most + 1),
            middle / 2 if isfinite(middle) else 0,  # If it is infinite, no row stays undecided.
        )

    cdef double sort_rows(self, Box* box, Quadratic* majorant) noexcept nogil:
        """Set aside the rows that the box decides, and return the gain at its middle.

        `majorant` becomes a quadratic that is at least the gain everywhere in the box.
        """
        cdef Range entry = self.entry_range(box)
        cdef Py_ssize_t row, axis, first = 0, n_undecided = 0, n_joined = box.n_joined
        cdef unsigned int* order = &self.order[0]
        cdef double gain = 0
        majorant.constant = majorant.weight = majorant.size = 0
        for axis in range(self.n_axes):
            majorant.moment[axis] = 0
        while first < box.n_undecided:
            self.load(box, first)
            gain += add_block(&self.block, entry, &box.joined, majorant)
            for row in range(self.block.length):
                order[first + row], order[n_undecided] = order[n_undecided], order[first + row]
                n_undecided += (
                    (self.block.high[row] >= entry.low) & (self.block.low[row] <= entry.high)
                )
                n_joined += self.block.low[row] > entry.high
            first += BLOCK_ROWS
        box.n_undecided, box.n_joined = n_undecided, n_joined

        cdef Py_ssize_t limit = self.max_size if entry.middle > 0 else self.min_size
        self.multiplier, self.allowed = entry.middle, entry.middle * max(limit - n_joined, 0)
        cdef double certain = box.joined.constant + self.allowed
        majorant.constant += certain
        majorant.weight += box.joined.weight
        majorant.size += box.joined.size + fabs(entry.middle) * (limit + n_undecided)
        for axis in range(self.n_axes):
            majorant.moment[axis] += box.joined.moment[axis]
        return gain + certain

    cdef void keep_site(self, const Box* box, double gain) noexcept nogil:
        cdef Py_ssize_t axis, slot = self.n_visited // RUN % N_SITES
        self.n_visited += 1
        if gain > self.found_gains[slot]:
            self.found_gains[slot] = gain
            for axis in range(self.n_axes):
                self.found[slot, axis] = box.middle[axis]

    cdef double shrink_by_chords(
        self, Box* box, const Quadratic* majorant, double* vertex
    ) noexcept nogil:
        """Return the majorant's maximum on the box, and keep the part where it exceeds the level.

        `vertex` becomes the offset at which the majorant is greatest.
        """
        cdef double step[MAX_AXES]
        cdef double radius, bound = majorant.constant + self.rounding * majorant.size
        cdef Py_ssize_t axis
        for axis in range(self.n_axes):
            vertex[axis] = majorant.moment[axis] / majorant.weight if majorant.weight > 0 else 0
            step[axis] = min(max(vertex[axis], -self.half_widths[axis]), self.half_widths[axis])
            bound += step[axis] * (2 * majorant.moment[axis] - majorant.weight * step[axis])
        for axis in range(self.n_axes if bound > self.level else 0):
            radius = sqrt(
                (step[axis] - vertex[axis]) ** 2 + (bound - self.level) / majorant.weight
            )
            shrink(box, axis, vertex[axis] - radius, vertex[axis] + radius)
        return bound

    cdef double shrink_by_cells(self, Box* box, double* best) noexcept nogil:
        """Return the highest bound of a cell, and keep the box around the cells above the level.

        `best` becomes the offset of the highest. A box that touches a face of the piece gets no
        bound, since the best centre on a face need not be the mean of its cluster.
        """
        cdef double lower[MAX_AXES]
        cdef double upper[MAX_AXES]
        cdef double bound, extra
        cdef Py_ssize_t axis, first = 0
        for axis in range(self.n_axes):
            if box.lower[axis] <= self.piece[0, axis] or box.upper[axis] >= self.piece[1, axis]:
                return INFINITY
        self.work += CELL_VISITS * (box.n_undecided + BOX_WORK)
        self.recenter(box)
        lay_lattice(&self.lattice, self.half_widths, &box.joined)
        while first < box.n_undecided:
            self.load(box, first)
            add_to_cells(&self.lattice, &self.block, self.multiplier)
            first += BLOCK_ROWS
        extra = self.rounding * (self.lattice.size + fabs(self.allowed))
        extra += self.lattice.error + self.allowed
        bound = high_cells(&self.lattice, self.level - extra, lower, upper, best)
        if bound <= self.level - extra:
            return self.level
        for axis in range(self.n_axes):
            shrink(box, axis, -rounded_up(-lower[axis]), rounded_up(upper[axis]))
        return bound + extra

    cdef void branch(self, Box* box, const Quadratic* majorant) noexcept nogil:
        """Discard the top box, or halve the part of it where a bound exceeds the level."""
        cdef double best[MAX_AXES]
        cdef double cut, bound = self.shrink_by_chords(box, majorant, best)
        cdef Py_ssize_t axis, widest = 0
        if bound > self.level:
            bound = min(bound, self.shrink_by_cells(box, best))
        if bound <= self.level:
            self.n_boxes -= 1
            return

        for axis in range(self.n_axes):
            if box.upper[axis] - box.lower[axis] > box.upper[widest] - box.lower[widest]:
                widest = axis
        cut = (box.lower[widest] + box.upper[widest]) / 2
        box.bound, box.depth = min(box.bound, bound), box.depth + 1
        if box.depth > MAX_DEPTH or not box.lower[widest] < cut < box.upper[widest]:
            self.level = max(self.level, box.bound)
            self.n_boxes -= 1
            return
        # The half that holds the highest bound is searched first.
        box[1] = box[0]
        if box.middle[widest] + best[widest] < cut:
            box[1].upper[widest] = box.lower[widest] = cut
        else:
            box[1].lower[widest] = box.upper[widest] = cut
        self.n_boxes += 1
