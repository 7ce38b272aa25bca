# cython: initializedcheck=False
"""Local search and enumeration for whole rows in clusters whose loads are limited."""

import numpy as np

from libc.math cimport INFINITY, fabs, pow
from libc.stdint cimport uint64_t

cdef enum:
    NONE = -1
    DEPTH = 6  # the most moves in a chain
    BREADTH = 3  # ways to go on that are tried after a chain's first move, and one fewer each step
    RAISES = 60  # times that the fines rise before a round gives up


cdef struct Arc:
    double cost, size
    Py_ssize_t row, target
    Py_ssize_t next_in  # the next arc into the same cluster


cdef struct Row:
    Py_ssize_t arc, best, first, end
    bint is_in_chain


cdef struct Cluster:
    double load, lower, upper, multiplier
    double unit  # the mean size of the rows that may come here
    double fine  # for each unit of load beyond the limits
    double owed  # the fine for the present load
    double best_load, change  # these and `parent` are for `merge`
    Py_ssize_t parent, first_in
    bint is_stale, was_changed


cdef inline double violation(const Cluster* cluster, double load) noexcept nogil:
    return max(max(load - cluster.upper, cluster.lower - load), 0)


cdef inline double owed(const Cluster* cluster, double load) noexcept nogil:
    """Return the fine for a load. It has a fixed part, so that a slight excess counts too."""
    cdef double beyond = max(load - cluster.upper, cluster.lower - load)
    return cluster.fine * (beyond + 0.03 * cluster.unit) if beyond > 0 else 0


cdef class Chains:
    """A search by ejection chains, in which a cluster may break its limits for a fine.

    A chain moves a row, then moves another out of the cluster that became too full, or into the one
    that became too empty, and so on until cost and fines together have fallen. Shifts and swaps are
    the chains of one and two moves. Each round starts with low fines, and raises those of the
    clusters that break a limit until none does. Yagiura, Ibaraki and Glover ("An ejection chain
    approach for the generalized assignment problem") also adapt fines, with other chains and rules.

    Call `advance` until it returns True, once for each round. Then `best`, of shape (n_rows,),
    holds the arc of each row, and `is_feasible` tells whether those are within the limits.

    Parameters
    ----------
    starts : ndarray of shape (n_rows + 1,), IN
        Row j owns the arcs from `starts[j]` up to `starts[j + 1]`, and starts on the first.
    targets, costs, sizes : ndarray of shape (n_arcs,), IN
        The cluster to which each arc leads, what it costs, and what it adds to the load.
    lower, upper : ndarray of shape (n_clusters,), IN
        The least and the greatest load of each cluster.
    multipliers : ndarray of shape (n_clusters,), IN
        The Lagrangian multipliers of the loads, which guide the search.
    """

    cdef Arc* arcs
    cdef Row* rows
    cdef Cluster* clusters
    cdef object memory
    cdef Py_ssize_t n_rows, n_clusters, n_rounds, n_raises, work
    cdef double typical_cost, noise
    cdef uint64_t state

    def __init__(
        self,
        const Py_ssize_t[::1] starts,
        const Py_ssize_t[::1] targets,
        const double[::1] costs,
        const double[::1] sizes,
        const double[::1] lower,
        const double[::1] upper,
        const double[::1] multipliers,
    ):
        self.n_rows, self.n_clusters = starts.shape[0] - 1, lower.shape[0]
        cdef double[::1] arcs = np.zeros(costs.shape[0] * sizeof(Arc) // 8 + 1)
        cdef double[::1] rows = np.zeros(self.n_rows * sizeof(Row) // 8 + 1)
        cdef double[::1] clusters = np.zeros(self.n_clusters * sizeof(Cluster) // 8 + 1)
        cdef double[::1] counts = np.zeros(self.n_clusters)
        self.memory = arcs, rows, clusters
        self.arcs, self.rows = <Arc*>&arcs[0], <Row*>&rows[0]
        self.clusters = <Cluster*>&clusters[0]
        cdef Py_ssize_t row, arc, index, first
        cdef Cluster* cluster
        cdef double total = 0, reduced = 0
        for index in range(self.n_clusters):
            cluster = &self.clusters[index]
            cluster.lower, cluster.upper = lower[index], upper[index]
            cluster.multiplier, cluster.first_in = multipliers[index], NONE
        for row in range(self.n_rows):
            first = starts[row]
            self.rows[row] = Row(first, first, first, starts[row + 1], False)
            for arc in range(first, starts[row + 1]):
                cluster = &self.clusters[targets[arc]]
                self.arcs[arc] = Arc(costs[arc], sizes[arc], row, targets[arc], cluster.first_in)
                cluster.first_in = arc
                cluster.unit += sizes[arc]
                counts[targets[arc]] += 1
                total += fabs(costs[arc])
                reduced += fabs(
                    costs[arc] - sizes[arc] * cluster.multiplier
                    - (costs[first] - sizes[first] * multipliers[targets[first]])
                )
        for index in range(self.n_clusters):
            cluster = &self.clusters[index]
            cluster.unit = cluster.unit / counts[index] if cluster.unit > 0 else 1
        self.noise = 1e-11 * total / costs.shape[0]
        self.typical_cost = max(reduced, 1e-6 * total) / costs.shape[0] if total > 0 else 1
        self.n_raises, self.state = NONE, 1
        self.count_loads()

    @property
    def best(self):
        cdef Py_ssize_t[::1] best = np.empty(self.n_rows, dtype=np.intp)
        cdef Py_ssize_t row
        for row in range(self.n_rows):
            best[row] = self.rows[row].best
        return best.base

    @property
    def is_feasible(self):
        cdef Py_ssize_t index
        for index in range(self.n_clusters):
            if violation(&self.clusters[index], self.clusters[index].best_load) > 0:
                return False
        return True

    def remember(self, const Py_ssize_t[::1] arcs):
        """Take `arcs`, of shape (n_rows,), as the best so far."""
        cdef Py_ssize_t row
        for row in range(self.n_rows):
            self.rows[row].best = arcs[row]
        self.count_loads()

    cdef double uniform(self) noexcept nogil:
        self.state = self.state * 6364136223846793005ULL + 1442695040888963407ULL
        return (self.state >> 11) / 9007199254740992.0

    cdef void count_loads(self) noexcept nogil:
        cdef Py_ssize_t row, index
        cdef Arc* arc
        for index in range(self.n_clusters):
            self.clusters[index].load = self.clusters[index].best_load = 0
        for row in range(self.n_rows):
            arc = &self.arcs[self.rows[row].arc]
            self.clusters[arc.target].load += arc.size
            arc = &self.arcs[self.rows[row].best]
            self.clusters[arc.target].best_load += arc.size

    cdef bint follow(
        self, Py_ssize_t index, Py_ssize_t focus, Py_ssize_t origin, double total, int depth
    ) noexcept nogil:
        """Move a row to an arc, and go on at the cluster `focus`. Undo it unless the chain gains.

        `total` is the chain's change in cost and fines with this move. A chain that has gained
        already has no focus. `origin` is the end of the first move at which the chain left off.
        """
        cdef Arc* arc = &self.arcs[index]
        cdef Row* row = &self.rows[arc.row]
        cdef Py_ssize_t before = row.arc
        cdef Cluster* source = &self.clusters[self.arcs[before].target]
        cdef Cluster* target = &self.clusters[arc.target]
        cdef double source_load = source.load, target_load = target.load
        cdef double source_owed = source.owed, target_owed = target.owed
        source.load -= self.arcs[before].size
        target.load += arc.size
        source.owed, target.owed = owed(source, source.load), owed(target, target.load)
        row.arc, row.is_in_chain = index, True
        cdef bint gains = focus == NONE or self.extend(focus, origin, total, depth)
        row.is_in_chain = False
        if gains:
            source.is_stale = target.is_stale = True
        else:
            row.arc, source.load, target.load = before, source_load, target_load
            source.owed, target.owed = source_owed, target_owed
        return gains

    cdef bint extend(
        self, Py_ssize_t focus, Py_ssize_t origin, double total, int depth
    ) noexcept nogil:
        """Try to end a chain of `depth` moves with a gain, by mending the cluster `focus`."""
        cdef Cluster* here = &self.clusters[focus]
        cdef Cluster* there
        cdef Row* row
        cdef Arc* own
        cdef Arc* arc
        cdef bint is_full = here.load > here.upper
        cdef Py_ssize_t index, first, end, other, following, entry = here.first_in, closing = NONE
        cdef int place, count = 0, breadth = max(BREADTH + 1 - depth, 1)
        cdef double here_load, there_load, here_owed, there_owed, value, hope, least = -self.noise
        cdef double hopes[BREADTH + 1]
        cdef double values[BREADTH + 1]
        cdef Py_ssize_t moves[BREADTH + 1]
        cdef Py_ssize_t foci[BREADTH + 1]
        while entry != NONE:
            first, entry = entry, self.arcs[entry].next_in
            row, end = &self.rows[self.arcs[first].row], first + 1
            self.work -= 1
            if row.is_in_chain or (row.arc == first) != is_full:
                continue
            own = &self.arcs[row.arc]
            here_load = here.load + (-own.size if is_full else self.arcs[first].size)
            here_owed = owed(here, here_load)
            if is_full:
                first, end = row.first, row.end
            self.work -= end - first
            for index in range(first, end):
                if index == row.arc:
                    continue
                arc = &self.arcs[index]
                other = arc.target if is_full else own.target
                there = &self.clusters[other]
                there_load = there.load + (arc.size if is_full else -own.size)
                there_owed = owed(there, there_load)
                value = total + (arc.cost - own.cost) + (here_owed - here.owed)
                value += there_owed - there.owed
                if value < least:
                    least, closing = value, index
                # The chain goes on only if it would gain, were its loose ends mended for free. The
                # multipliers tell what that will cost at least, and so which way is most hopeful.
                if there_owed > there.owed:
                    following, hope = other, value - (there_owed - there.owed)
                elif 0 < here_owed < here.owed:
                    following, hope, there, there_load = focus, value - here_owed, here, here_load
                else:
                    continue
                if hope >= (self.clusters[origin].owed if origin != following else 0):
                    continue
                hope += fabs(there.multiplier) * violation(there, there_load)
                place, count = count, min(count + 1, breadth)
                while place > 0 and hope < hopes[place - 1]:
                    hopes[place], values[place] = hopes[place - 1], values[place - 1]
                    moves[place], foci[place] = moves[place - 1], foci[place - 1]
                    place -= 1
                hopes[place], values[place] = hope, value
                moves[place], foci[place] = index, following
        if closing != NONE:
            return self.follow(closing, NONE, origin, least, depth + 1)
        for place in range(count if depth + 1 < DEPTH else 0):
            if self.follow(moves[place], foci[place], origin, values[place], depth + 1):
                return True
        return False

    cdef bint start(self, Py_ssize_t index) noexcept nogil:
        """Try the chains that begin by moving a row to an arc."""
        cdef Arc* arc = &self.arcs[index]
        cdef Arc* own = &self.arcs[self.rows[arc.row].arc]
        cdef Cluster* source = &self.clusters[own.target]
        cdef Cluster* target = &self.clusters[arc.target]
        if own == arc or not (source.was_changed or target.was_changed):
            return False
        cdef double at_source = owed(source, source.load - own.size) - source.owed
        cdef double at_target = owed(target, target.load + arc.size) - target.owed
        cdef double total = (arc.cost - own.cost) + at_source + at_target
        if total < -self.noise:
            return self.follow(index, NONE, NONE, total, 1)
        if total - max(at_source, 0) - max(at_target, 0) >= -self.noise:
            return False
        if at_target >= at_source:
            return self.follow(index, arc.target, own.target, total, 1)
        return self.follow(index, own.target, arc.target, total, 1)

    cdef bint sweep(self) noexcept nogil:
        """Start chains at the clusters that have changed. Tell whether there were any."""
        cdef Py_ssize_t index, n_arcs = self.rows[self.n_rows - 1].end
        cdef Cluster* cluster
        cdef bint any_changed = False
        for index in range(self.n_clusters):
            cluster = &self.clusters[index]
            cluster.was_changed, cluster.is_stale = cluster.is_stale, False
            cluster.owed = owed(cluster, cluster.load)
            # Rounding in large fines must not pass for a gain, or the search could go in circles.
            self.noise = max(self.noise, 1e-12 * cluster.fine * (cluster.unit + cluster.load))
            any_changed |= cluster.was_changed
        if any_changed:
            self.work -= n_arcs
            for index in range(n_arcs):
                self.start(index)
        return any_changed

    cdef void lower_fines(self) noexcept nogil:
        """Start a round, with fines a little above the multipliers. They differ in each round."""
        cdef Py_ssize_t index
        cdef Cluster* cluster
        cdef double share
        for index in range(self.n_clusters):
            cluster = &self.clusters[index]
            share = 0.3 if self.n_rounds == 0 else 0.02 * pow(50, self.uniform())
            cluster.fine = fabs(cluster.multiplier) + share * self.typical_cost / cluster.unit
            cluster.is_stale = True
        self.noise = min(self.noise, 1e-5 * self.typical_cost)
        self.n_rounds += 1

    cdef bint raise_fines(self) noexcept nogil:
        """Raise the fines of the clusters that break a limit. Tell whether there were any."""
        cdef Py_ssize_t index
        cdef Cluster* cluster
        cdef bint any_broken = False
        for index in range(self.n_clusters):
            cluster = &self.clusters[index]
            if cluster.owed > 0:
                cluster.fine *= 1.2 + self.uniform()
                cluster.is_stale = any_broken = True
        return any_broken

    cdef Py_ssize_t root(self, Py_ssize_t index) noexcept nogil:
        while self.clusters[index].parent != index:
            self.clusters[index].parent = self.clusters[self.clusters[index].parent].parent
            index = self.clusters[index].parent
        return index

    cdef void merge(self) noexcept nogil:
        """Keep what is better in the present labels than in the best.

        The rows in which they differ link the clusters into groups. Each group is decided alone,
        first by how far it breaks the limits and then by its cost.
        """
        cdef Py_ssize_t index
        cdef Row* row
        cdef Cluster* cluster
        cdef Cluster* group
        self.count_loads()
        for index in range(self.n_clusters):
            cluster = &self.clusters[index]
            cluster.parent, cluster.change, cluster.owed = index, 0, 0
        for index in range(self.n_rows):
            row = &self.rows[index]
            group = &self.clusters[self.root(self.arcs[row.arc].target)]
            group.parent = self.root(self.arcs[row.best].target)
        for index in range(self.n_clusters):
            cluster, group = &self.clusters[index], &self.clusters[self.root(index)]
            group.owed += (
                violation(cluster, cluster.load) - violation(cluster, cluster.best_load)
            ) / cluster.unit
        for index in range(self.n_rows):
            row = &self.rows[index]
            group = &self.clusters[self.root(self.arcs[row.arc].target)]
            group.change += self.arcs[row.arc].cost - self.arcs[row.best].cost
        for index in range(self.n_rows):
            row = &self.rows[index]
            group = &self.clusters[self.root(self.arcs[row.arc].target)]
            if group.owed < 0 or (group.owed == 0 and group.change < 0):
                row.best = row.arc
        self.count_loads()

    def advance(self, Py_ssize_t work):
        """Search for a while, and tell whether a round has ended.

        Parameters
        ----------
        work : int, IN
            About how many arcs to look at before returning.
        """
        self.work = work
        with nogil:
            if self.n_raises == NONE:
                self.lower_fines()
                self.n_raises = 0
            while self.work > 0 and self.n_raises != NONE:
                if self.sweep():
                    continue
                self.n_raises += 1
                if self.n_raises > RAISES or not self.raise_fines():
                    self.merge()
                    self.n_raises = NONE
        return self.n_raises == NONE


def enumerate_labels(
    const Py_ssize_t[::1] starts,
    const Py_ssize_t[::1] targets,
    const double[::1] excess,
    const double[::1] sizes,
    const double[::1] lower,
    const double[::1] upper,
    const double[::1] multipliers,
    double cutoff,
    Py_ssize_t n_nodes,
    Py_ssize_t[::1] best,
):
    """Search depth first for the cheapest labels, and tell whether the search was complete.

    Labels cost the Lagrangian bound, plus the `excess` of their arcs, plus each multiplier times
    the distance of its cluster's load from the limit that it belongs to. No term is negative.

    Parameters
    ----------
    starts, targets, sizes, lower, upper, multipliers : IN
        As for `Chains`.
    excess : ndarray of shape (n_arcs,), IN
        Each arc's reduced cost less the least of its row. It rises along the arcs of a row.
    cutoff : float, IN
        Only labels that cost less than this above the Lagrangian bound are sought.
    n_nodes : int, IN
        The number of nodes after which to give up.
    best : ndarray of shape (n_rows,), OUT
        The arc of each row. It is left as it is if no labels are found.
    """
    cdef Py_ssize_t n_rows = best.shape[0], row, arc, index
    cdef Py_ssize_t[::1] path = np.empty(n_rows, dtype=np.intp)
    cdef double[::1] loads = np.zeros(lower.shape[0]), before = np.empty(n_rows)
    cdef double[::1] spent = np.zeros(n_rows + 1), left = np.zeros(n_rows + 1)
    cdef double value, missing
    with nogil:
        for row in range(n_rows - 1, -1, -1):
            for arc in range(starts[row], starts[row + 1]):
                left[row] = max(left[row], (left[row + 1] + sizes[arc]) * (1 + 1e-14))
        row, arc = 0, 0
        while n_nodes > 0:
            if row == n_rows or arc == starts[row + 1] or spent[row] + excess[arc] >= cutoff:
                row -= 1
                if row < 0:
                    break
                loads[targets[path[row]]], arc = before[row], path[row] + 1
                continue
            if loads[targets[arc]] + sizes[arc] > upper[targets[arc]]:
                arc += 1
                continue
            n_nodes -= 1
            path[row], before[row] = arc, loads[targets[arc]]
            loads[targets[arc]] += sizes[arc]
            value, missing = spent[row] + excess[arc], 0
            row += 1
            spent[row], arc = value, starts[row]
            for index in range(lower.shape[0]):
                missing += max(lower[index] - loads[index], 0)
                if multipliers[index] > 0:
                    value += multipliers[index] * max(loads[index] - lower[index], 0)
                elif multipliers[index] < 0:
                    value -= multipliers[index] * max(upper[index] - loads[index] - left[row], 0)
            if missing > left[row] or value >= cutoff:
                spent[row] = INFINITY
            elif row == n_rows:
                cutoff = value
                for index in range(n_rows):
                    best[index] = path[index]
    return row < 0
