"""The smoothed gains of free centres, their gradient in the prices, and their local maxima."""

import numpy as np

from libc.math cimport INFINITY, fabs, isinf


cdef extern from "smooth.h" nogil:
    enum: LANES

    ctypedef struct Rows:
        Py_ssize_t n_tiles, n_axes, n_near
        const double* tiles
        const double* lower
        const double* upper
        const double* weights
        const double* sizes
        const double* tops
        const double* widths
        const double* slopes
        const double* reaches
        Py_ssize_t* near
        double* gaps
        double* surplus

    ctypedef struct Tally:
        double gain, count, slope

    void visit(Rows* rows, const double* site)
    Tally tally(const Rows* rows, double multiplier)
    double unlimited_gain(const Rows* rows)
    void add_shares(const Rows* rows, double multiplier, double opening, double* cover)
    void move_to_mean(const Rows* rows, double multiplier, double* site)


cdef enum:
    MAX_NEWTON_STEPS = 60
    # The overhead of visiting a site, in reads of a tile.
    SITE_WORK = 8

# A cluster has reached a size limit when it is within this share of it.
cdef double SIZE_TOLERANCE = 1e-5

TILE_ROWS = LANES


cdef class Gains:
    """The smoothed gains of sites, at the prices that were last set.

    Each site has a Lagrangian multiplier of its size limits. `work` counts the tiles read.

    Parameters
    ----------
    points : ndarray of shape (n_points, n_axes), IN
        The rows, or the means of cells of rows. It is fastest if consecutive points are close.
    weights : ndarray of shape (n_points,), IN
        The weight of each point.
    sizes : ndarray of shape (n_points,), IN
        The number of rows in a unit of each point's weight.
    min_size, max_size : float, IN
        The least and the most rows of a cluster. Without limits they are 0 and inf.
    """

    cdef readonly Py_ssize_t work
    cdef Rows rows
    cdef double min_size, max_size, first_step
    cdef const double[:, :, ::1] tiles, corners
    cdef double[::1] weights, sizes, tops, widths, slopes, reaches, gaps, surplus
    cdef Py_ssize_t[::1] near

    def __init__(self, points, weights, sizes, double min_size, double max_size):
        n_spare = (LANES - len(points) % LANES) % LANES
        padded = np.pad(points, ((0, n_spare), (0, 0)), mode="edge")
        tiles = padded.reshape(-1, LANES, points.shape[1]).transpose(0, 2, 1).copy()
        self.tiles = tiles
        self.corners = np.array([tiles.min(axis=2).T, tiles.max(axis=2).T], order="C")
        self.weights, self.sizes = np.pad(weights, (0, n_spare)), np.pad(sizes, (0, n_spare))
        self.tops, self.widths, self.slopes, self.surplus = np.zeros((4, len(padded)))
        self.reaches, self.gaps = np.zeros((2, len(tiles)))
        self.near = np.zeros(len(tiles), dtype=np.intp)
        self.min_size, self.max_size = min_size, max_size
        self.rows = Rows(
            n_tiles=len(tiles), n_axes=points.shape[1], n_near=0, tiles=&self.tiles[0, 0, 0],
            lower=&self.corners[0, 0, 0], upper=&self.corners[1, 0, 0],
            weights=&self.weights[0], sizes=&self.sizes[0], tops=&self.tops[0],
            widths=&self.widths[0], slopes=&self.slopes[0], reaches=&self.reaches[0],
            near=&self.near[0], gaps=&self.gaps[0], surplus=&self.surplus[0],
        )

    def set_prices(self, const double[::1] prices, const double[::1] widths):
        """Set the prices at which gains are computed from now on.

        Parameters
        ----------
        prices : ndarray of shape (n_points,), IN
            The price of each point.
        widths : ndarray of shape (n_points,), IN
            The positive range of costs over which each point gradually joins a cluster.
        """
        cdef Py_ssize_t row
        self.reaches[:] = 0
        self.first_step = 0
        for row in range(prices.shape[0]):
            self.tops[row] = prices[row] + widths[row] / 2
            self.widths[row], self.slopes[row] = widths[row], 1 / widths[row]
            self.reaches[row // LANES] = max(self.reaches[row // LANES], self.tops[row])
            self.first_step += widths[row] / self.sizes[row] / prices.shape[0]

    def evaluate(self, const double[:, ::1] sites, double[::1] multipliers, double[::1] gains):
        """Compute the gain and the multiplier of each site.

        Parameters
        ----------
        sites : ndarray of shape (n_sites, n_axes), IN
            The coordinates of the sites.
        multipliers : ndarray of shape (n_sites,), IN and OUT
            A first guess of each site's multiplier, which is replaced by the optimal one.
        gains : ndarray of shape (n_sites,), OUT
            The gain of each site.
        """
        cdef Py_ssize_t site
        with nogil:
            for site in range(sites.shape[0]):
                gains[site] = self.gain(&sites[site, 0], &multipliers[site])

    def cover(
        self, const double[:, ::1] sites, const double[::1] multipliers, const double[::1] opened
    ):
        """Return how far the open sites together serve each point.

        Parameters
        ----------
        sites : ndarray of shape (n_sites, n_axes), IN
            The coordinates of the sites.
        multipliers : ndarray of shape (n_sites,), IN
            The multipliers that `evaluate` found.
        opened : ndarray of shape (n_sites,), IN
            The fraction by which each site is open.

        Returns
        -------
        cover : ndarray of shape (n_tiles * TILE_ROWS,)
            The sum of each point's shares. Entries past `n_points` are padding.
        """
        cdef double[::1] cover = np.zeros(self.tops.shape[0])
        cdef Py_ssize_t site
        with nogil:
            for site in range(sites.shape[0]):
                if opened[site] > 0:
                    self.go_to(&sites[site, 0], multipliers[site] < 0)
                    add_shares(&self.rows, multipliers[site], opened[site], &cover[0])
        return cover.base

    def climb(
        self,
        double[:, ::1] sites,
        double[::1] multipliers,
        double[::1] gains,
        Py_ssize_t max_steps,
        double tolerance,
    ):
        """Move each site towards a local maximum of the gain, by mean shift.

        Parameters
        ----------
        sites : ndarray of shape (n_sites, n_axes), IN and OUT
            The sites, which are moved in place.
        multipliers : ndarray of shape (n_sites,), IN and OUT
            A first guess of each site's multiplier, which is replaced by the optimal one.
        gains : ndarray of shape (n_sites,), OUT
            The gain of each site.
        max_steps : int, IN
            The most steps that a site takes.
        tolerance : float, IN
            A site stops after a step that raises its gain by less than this.
        """
        cdef Py_ssize_t site, _step
        cdef double before
        with nogil:
            for site in range(sites.shape[0]):
                gains[site] = self.gain(&sites[site, 0], &multipliers[site])
                for _step in range(max_steps):
                    move_to_mean(&self.rows, multipliers[site], &sites[site, 0])
                    self.work += self.rows.n_near
                    before = gains[site]
                    gains[site] = self.gain(&sites[site, 0], &multipliers[site])
                    if gains[site] < before + tolerance:
                        break

    cdef void go_to(self, const double* site, bint needs_all) noexcept nogil:
        """Find the tiles near a site, and the surplus of their rows.

        A row that costs more than its price matters only for filling a cluster to its minimum size.
        Such rows are skipped unless `needs_all` is set.
        """
        cdef Py_ssize_t tile
        self.rows.reaches = &self.reaches[0]
        if needs_all:
            for tile in range(self.rows.n_tiles):
                self.surplus[tile] = INFINITY
            self.rows.reaches = &self.surplus[0]
        visit(&self.rows, site)
        self.work += self.rows.n_near + self.rows.n_tiles // 8 + SITE_WORK

    cdef double gain(self, const double* site, double* multiplier) noexcept nogil:
        self.go_to(site, False)
        if self.min_size == 0 and isinf(self.max_size):
            return unlimited_gain(&self.rows)
        cdef Tally unlimited = tally(&self.rows, 0)
        if unlimited.count > self.max_size:
            return self.limited_gain(self.max_size, 0, INFINITY, multiplier)
        if unlimited.count < self.min_size:
            self.go_to(site, True)
            return self.limited_gain(self.min_size, -INFINITY, 0, multiplier)
        multiplier[0] = 0
        return unlimited.gain

    cdef double limited_gain(
        self, double size, double low, double high, double* multiplier
    ) noexcept nogil:
        """Find the multiplier between `low` and `high` that gives the visited site `size` rows."""
        cdef double step = self.first_step, guess = min(max(multiplier[0], low), high)
        cdef Py_ssize_t _step
        cdef Tally found
        for _step in range(MAX_NEWTON_STEPS):
            multiplier[0] = guess
            found = tally(&self.rows, guess)
            self.work += self.rows.n_near
            if fabs(found.count - size) <= SIZE_TOLERANCE * size:
                break
            if found.count > size:
                low = guess
            else:
                high = guess
            guess += min(max((found.count - size) / found.slope, -step), step)
            step *= 4
            if not low < guess < high:
                guess = (low + high) / 2
        return found.gain + multiplier[0] * size
