"""The cheapest way to send rows to a few clusters whose sizes are limited."""

import numpy as np

from libc.math cimport INFINITY
from libc.stdlib cimport free, malloc, realloc

cdef enum:
    NONE = -1


# An entry of a pairing heap. In the heap of a pair of clusters, it moves a row from the arc
# `source` to the arc `target`, and `key` is what that costs.
cdef struct Node:
    double key
    Py_ssize_t source, target, child, sibling


cdef struct Cluster:
    double price, distance
    Py_ssize_t quota  # the size that it is meant to have, which is always within its limits
    Py_ssize_t excess  # its size less its quota
    Py_ssize_t edges  # a list of nodes, each with a `target` cluster and a heap as its `child`
    Py_ssize_t edge_here  # the edge to here from the cluster that `index_edges` last indexed
    Py_ssize_t parent, source, target  # the last step of its shortest path, and that step's arcs


cdef inline Py_ssize_t meld(Node* nodes, Py_ssize_t first, Py_ssize_t second) noexcept nogil:
    if first == NONE or second == NONE:
        return second if first == NONE else first
    if nodes[second].key < nodes[first].key:
        first, second = second, first
    nodes[second].sibling = nodes[first].child
    nodes[first].child = second
    return first


cdef Py_ssize_t pop(Node* nodes, Py_ssize_t root) noexcept nogil:
    """Return the heap without its root."""
    cdef Py_ssize_t first, second, rest = nodes[root].child, pairs = NONE
    while rest != NONE:
        first, second = rest, nodes[rest].sibling
        rest = NONE if second == NONE else nodes[second].sibling
        first = meld(nodes, first, second)
        nodes[first].sibling = pairs
        pairs = first
    root = NONE
    while pairs != NONE:
        first, pairs = pairs, nodes[pairs].sibling
        root = meld(nodes, root, first)
    return root


cdef class Transport:
    """A minimum-cost flow of rows to clusters, by successive shortest paths among the clusters.

    Each cluster has a price, which is the Lagrangian multiplier of its size limits. Every unit of a
    row always sits where its cost less the cluster's price is least, and the prices move until the
    sizes fit. One more vertex, the hub, has the price 0 and passes quota from one cluster to
    another.

    Call `advance` until it returns True. Then `flows`, of shape (n_arcs,), holds the units on each
    arc, and `is_stuck` tells whether the arcs were too few to meet the limits.

    Parameters
    ----------
    starts : ndarray of shape (n_rows + 1,), IN
        Row j owns the arcs from `starts[j]` up to `starts[j + 1]`. Each row has at least one.
    targets : ndarray of shape (n_arcs,), IN
        The cluster to which each arc leads.
    costs : ndarray of shape (n_arcs,), IN
        What one unit pays to use each arc.
    counts : ndarray of shape (n_rows,), IN
        The number of units that each row stands for.
    lower, upper : ndarray of shape (n_clusters,), IN
        The least and the most units of each cluster.
    prices : ndarray of shape (n_clusters,), IN
        The prices to start from. Any will do, but good ones save work.
    """

    cdef const Py_ssize_t[::1] starts, targets, counts, lower, upper
    cdef const double[::1] costs
    cdef Py_ssize_t[::1] flow, owners
    cdef Cluster* clusters
    cdef Node* nodes
    cdef Py_ssize_t hub, n_nodes, capacity, n_edges, queue
    cdef readonly object flows
    cdef readonly bint is_stuck

    def __init__(self, starts, targets, costs, counts, lower, upper, const double[::1] prices):
        self.starts, self.targets, self.costs, self.counts = starts, targets, costs, counts
        self.lower, self.upper, self.hub = lower, upper, len(prices)
        self.flows = np.empty(len(costs), dtype=np.intp)
        self.flow, self.owners = self.flows, np.empty_like(self.flows)
        self.clusters = <Cluster*>malloc((self.hub + 1) * sizeof(Cluster))
        if self.clusters == NULL:
            raise MemoryError
        cdef Py_ssize_t index
        with nogil:
            for index in range(self.hub + 1):
                self.clusters[index] = Cluster(0, 0, 0, 0, NONE, NONE, NONE, NONE, NONE)
                self.clusters[index].price = prices[index] if index < self.hub else 0
            while not self.place():
                pass

    def __dealloc__(self):
        free(self.clusters)
        free(self.nodes)

    @property
    def prices(self):
        """The price of each cluster, of shape (n_clusters,).

        It is positive only if the cluster has its minimum size, and negative only at its maximum.
        """
        cdef double[::1] prices = np.empty(self.hub)
        cdef Py_ssize_t index
        for index in range(self.hub):
            prices[index] = self.clusters[index].price
            if self.clusters[index].quota > self.lower[index]:
                prices[index] = min(prices[index], 0)
            if self.clusters[index].quota < self.upper[index]:
                prices[index] = max(prices[index], 0)
        return prices.base

    cdef bint place(self) noexcept nogil:
        """Put each row on its best arc. Return False after resetting a price that is far off."""
        cdef Cluster* clusters = self.clusters
        cdef Cluster* cluster
        cdef Py_ssize_t row, arc, best, index
        cdef double value, least
        cdef bint is_plausible = True
        for index in range(self.hub + 1):
            clusters[index].excess = 0
        for row in range(self.counts.shape[0]):
            best, least = self.starts[row], INFINITY
            for arc in range(self.starts[row], self.starts[row + 1]):
                self.flow[arc], self.owners[arc] = 0, row
                value = self.costs[arc] - clusters[self.targets[arc]].price
                best = arc if value < least else best
                least = min(value, least)
            self.flow[best] = self.counts[row]
            clusters[self.targets[best]].excess += self.counts[row]
        for index in range(self.hub):
            cluster = &clusters[index]
            if cluster.price > 0 and cluster.excess > 3 * self.lower[index]:
                cluster.price, is_plausible = 0, False
            cluster.quota = min(max(cluster.excess, self.lower[index]), self.upper[index])
            if cluster.price != 0:
                cluster.quota = self.lower[index] if cluster.price > 0 else self.upper[index]
            cluster.excess -= cluster.quota
            clusters[self.hub].excess -= cluster.excess
        return is_plausible

    cdef int reserve(self, Py_ssize_t count) except -1 nogil:
        if self.n_nodes + count <= self.capacity:
            return 0
        cdef Py_ssize_t capacity = (self.n_nodes + count) * 3 // 2
        cdef Node* nodes = <Node*>realloc(self.nodes, capacity * sizeof(Node))
        if nodes == NULL:
            raise MemoryError
        self.nodes, self.capacity = nodes, capacity
        return 0

    cdef inline Py_ssize_t new_node(
        self, double key, Py_ssize_t source, Py_ssize_t target
    ) noexcept nogil:
        self.nodes[self.n_nodes] = Node(key, source, target, NONE, NONE)
        self.n_nodes += 1
        return self.n_nodes - 1

    cdef void index_edges(self, Py_ssize_t index) noexcept nogil:
        cdef Py_ssize_t edge = self.clusters[index].edges
        while edge != NONE:
            self.clusters[self.nodes[edge].target].edge_here = edge
            edge = self.nodes[edge].sibling

    cdef int add_moves(self, Py_ssize_t source) except -1 nogil:
        """Offer the moves from an arc that has flow. Its cluster's edges must be indexed."""
        cdef Py_ssize_t row = self.owners[source], index = self.targets[source], arc, edge, node
        self.reserve(2 * (self.starts[row + 1] - self.starts[row]))
        for arc in range(self.starts[row], self.starts[row + 1]):
            if self.targets[arc] == index:
                continue
            edge = self.clusters[self.targets[arc]].edge_here
            if edge == NONE or self.nodes[edge].source != index:
                edge = self.new_node(0, index, self.targets[arc])
                self.nodes[edge].sibling = self.clusters[index].edges
                self.clusters[index].edges = self.clusters[self.targets[arc]].edge_here = edge
                self.n_edges += 1
            node = self.new_node(self.costs[arc] - self.costs[source], source, arc)
            self.nodes[edge].child = meld(self.nodes, self.nodes[edge].child, node)
        return 0

    cdef int build(self) except -1:
        cdef Py_ssize_t[::1] firsts = np.full(self.hub, NONE, dtype=np.intp)
        cdef Py_ssize_t[::1] following = np.empty(self.counts.shape[0], dtype=np.intp)
        cdef Py_ssize_t arc, index
        with nogil:
            self.reserve(self.flow.shape[0])
            for arc in range(self.flow.shape[0] - 1, -1, -1):
                if self.flow[arc] > 0:
                    following[self.owners[arc]] = firsts[self.targets[arc]]
                    firsts[self.targets[arc]] = arc
            for index in range(self.hub):
                arc = firsts[index]
                while arc != NONE:
                    self.add_moves(arc)
                    arc = following[self.owners[arc]]
        return 0

    cdef inline void relax(
        self, Py_ssize_t parent, Py_ssize_t index, double cost, Py_ssize_t source, Py_ssize_t target
    ) noexcept nogil:
        cdef Cluster* cluster = &self.clusters[index]
        cdef double length = max(cost + (self.clusters[parent].price - cluster.price), 0)
        cdef double distance = self.clusters[parent].distance + length
        if distance < cluster.distance:
            cluster.distance, cluster.parent = distance, parent
            cluster.source, cluster.target = source, target
            self.queue = meld(self.nodes, self.queue, self.new_node(distance, NONE, index))

    cdef void scan(self, Py_ssize_t index) noexcept nogil:
        cdef Py_ssize_t other, root, edge = self.clusters[index].edges
        cdef Node* nodes = self.nodes
        if index == self.hub:
            for other in range(self.hub):
                if self.clusters[other].quota > self.lower[other]:
                    self.relax(index, other, 0, NONE, NONE)
        elif self.clusters[index].quota < self.upper[index]:
            self.relax(index, self.hub, 0, NONE, NONE)
        while edge != NONE:
            root = nodes[edge].child
            while root != NONE and self.flow[nodes[root].source] == 0:  # the row has left
                root = nodes[edge].child = pop(nodes, root)
            if root != NONE:
                other = nodes[edge].target
                self.relax(index, other, nodes[root].key, nodes[root].source, nodes[root].target)
            edge = nodes[edge].sibling

    cdef int find_paths(self, Py_ssize_t n_short) except -1 nogil:
        """Find the shortest paths from clusters with too many units to those with too few.

        This is Dijkstra's algorithm. The prices then change so that the reduced cost of each of
        these paths is zero.
        """
        cdef Cluster* clusters = self.clusters
        cdef Py_ssize_t index, top, n_kept = self.n_nodes
        cdef double reach = -1, shift
        self.reserve(self.n_edges + 3 * (self.hub + 1))
        self.queue = NONE
        for index in range(self.hub + 1):
            clusters[index].distance, clusters[index].parent = INFINITY, NONE
            if clusters[index].excess > 0:
                clusters[index].distance = 0
                self.queue = meld(self.nodes, self.queue, self.new_node(0, NONE, index))
        while self.queue != NONE and n_short > 0:
            top, self.queue = self.queue, pop(self.nodes, self.queue)
            index = self.nodes[top].target
            if self.nodes[top].key == clusters[index].distance:
                if clusters[index].excess < 0:
                    reach, n_short = clusters[index].distance, n_short - 1
                if n_short > 0:
                    self.scan(index)
        self.n_nodes, self.is_stuck = n_kept, reach < 0
        shift = min(clusters[self.hub].distance, reach)
        for index in range(self.hub):
            clusters[index].price += min(clusters[index].distance, reach) - shift
        return 0

    cdef int augment(self, Py_ssize_t end) except -1 nogil:
        """Send as many units along the path to `end` as earlier paths have left room for."""
        cdef Cluster* clusters = self.clusters
        cdef Py_ssize_t parent, index = end, amount = -clusters[end].excess
        while clusters[index].parent != NONE:
            parent = clusters[index].parent
            if index == self.hub:
                amount = min(amount, self.upper[parent] - clusters[parent].quota)
            elif parent == self.hub:
                amount = min(amount, clusters[index].quota - self.lower[index])
            else:
                amount = min(amount, self.flow[clusters[index].source])
            index = parent
        amount = min(amount, clusters[index].excess)
        if amount <= 0:
            return 0
        clusters[index].excess -= amount
        clusters[end].excess += amount
        index = end
        while clusters[index].parent != NONE:
            parent = clusters[index].parent
            if index == self.hub:
                clusters[parent].quota += amount
            elif parent == self.hub:
                clusters[index].quota -= amount
            else:
                self.flow[clusters[index].source] -= amount
                self.flow[clusters[index].target] += amount
                if self.flow[clusters[index].target] == amount:
                    self.index_edges(index)
                    self.add_moves(clusters[index].target)
            index = parent
        return 0

    def advance(self, Py_ssize_t work):
        """Move units for a while, and tell whether the search has ended.

        Parameters
        ----------
        work : int, IN
            About how many edges to look at before returning.

        Returns
        -------
        is_done : bool
            True once the sizes fit, or the arcs allow no more progress.
        """
        cdef Py_ssize_t index, n_short
        with nogil:
            while work > 0:
                n_short = 0
                for index in range(self.hub + 1):
                    n_short += self.clusters[index].excess < 0
                if n_short == 0 or self.is_stuck:
                    break
                if self.nodes == NULL:
                    with gil:
                        self.build()
                self.find_paths(n_short)
                for index in range(self.hub + 1):
                    if self.clusters[index].excess < 0:
                        self.augment(index)
                work -= self.n_edges + self.hub
        return work > 0


def shortlist(
    const double[:, :] table,
    const double[::1] weights,
    const double[::1] prices,
    Py_ssize_t[:, ::1] targets,
    double[:, ::1] costs,
    double[::1] rest,
):
    """List for each row the clusters of least reduced cost, the best first.

    A row's reduced cost at a cluster is its weighted cost less the cluster's price.

    Parameters
    ----------
    table : ndarray of shape (n_centers, n_rows), IN
        The cost of each row at each centre.
    weights : ndarray of shape (n_rows,), IN
        The weight of each row.
    prices : ndarray of shape (n_clusters,), IN
        The price of each cluster. Clusters past the last centre hold outliers, and cost nothing.
    targets : ndarray of shape (n_rows, width), OUT
        The listed clusters. `width` must not exceed `n_clusters`.
    costs : ndarray of shape (n_rows, width), OUT
        The weighted cost at each listed cluster.
    rest : ndarray of shape (n_rows,), OUT
        The least reduced cost among the clusters that are not listed.
    """
    cdef Py_ssize_t row, index, place, width = targets.shape[1]
    cdef double[::1] values = np.empty(width)
    cdef double cost, value, beyond
    with nogil:
        for row in range(table.shape[1]):
            values[:] = INFINITY
            beyond = INFINITY
            for index in range(prices.shape[0]):
                cost = weights[row] * table[index, row] if index < table.shape[0] else 0
                value, place = cost - prices[index], width - 1
                beyond = min(beyond, max(value, values[place]))
                if value < values[place] or index < width:
                    place = min(place, index)
                    while place > 0 and value < values[place - 1]:
                        values[place] = values[place - 1]
                        targets[row, place] = targets[row, place - 1]
                        costs[row, place] = costs[row, place - 1]
                        place -= 1
                    values[place], targets[row, place], costs[row, place] = value, index, cost
            rest[row] = beyond
