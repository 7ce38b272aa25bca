"""The smoothed gains of free centres, their gradient in the prices, and their local maxima."""

import numpy as np

from libc.math cimport INFINITY, exp, fabs, isinf


cdef extern from "smooth.h" nogil:
    enum: LANES

    ctypedef struct Rows:
        Py_ssize_t n_groups, n_axes, n_near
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
        double* surplus

    ctypedef struct Tally:
        double gain, count, slope

    void visit(Rows* rows, const double* site, double extra)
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

# A site whose gain is this many temperatures below another's is not opened at all.
cdef double CLOSED_BELOW = 20
# Openings are rescaled before their exponent exceeds this, so that they cannot overflow.
cdef double MAX_EXPONENT = 100

TILE_ROWS = LANES


def _blocks(points):
    """Return the points as [block][axis][lane]. Copies of the last one fill the last block."""
    padded = np.pad(points, ((0, (LANES - len(points) % LANES) % LANES), (0, 0)), mode="edge")
    return padded.reshape(-1, LANES, points.shape[1]).transpose(0, 2, 1).copy()


def _corners(tiles, extreme):
    """Return one corner of the box of each tile, and then of each group of tiles, in blocks."""
    of_tiles = _blocks(extreme(tiles, axis=2))
    return np.concatenate([of_tiles, _blocks(extreme(of_tiles, axis=2))])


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
    cdef double min_size, max_size, first_step, largest_size
    cdef const double[:, :, ::1] tiles, lower, upper
    cdef double[::1] weights, sizes, tops, widths, slopes, reaches, surplus
    cdef Py_ssize_t[::1] near

    def __init__(self, points, weights, sizes, double min_size, double max_size):
        tiles = _blocks(points)
        n_spare, n_groups = LANES * len(tiles) - len(points), (len(tiles) + LANES - 1) // LANES
        self.tiles, self.lower, self.upper = tiles, _corners(tiles, np.min), _corners(tiles, np.max)
        self.weights, self.sizes = np.pad(weights, (0, n_spare)), np.pad(sizes, (0, n_spare))
        self.tops, self.widths, self.slopes, self.surplus = np.zeros((4, LANES * len(tiles)))
        self.reaches = np.zeros(LANES * len(self.lower))
        self.near = np.zeros(LANES * n_groups, dtype=np.intp)
        self.min_size, self.max_size, self.largest_size = min_size, max_size, sizes.max()
        self.rows = Rows(
            n_groups=n_groups, n_axes=points.shape[1], n_near=0, tiles=&self.tiles[0, 0, 0],
            lower=&self.lower[0, 0, 0], upper=&self.upper[0, 0, 0],
            weights=&self.weights[0], sizes=&self.sizes[0], tops=&self.tops[0],
            widths=&self.widths[0], slopes=&self.slopes[0], reaches=&self.reaches[0],
            near=&self.near[0], surplus=&self.surplus[0],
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
        cdef Py_ssize_t row, tile, group
        with nogil:
            # The boxes that only fill a block keep this reach, and so are never visited.
            self.reaches[:] = -INFINITY
            self.first_step = 0
            for row in range(prices.shape[0]):
                self.tops[row] = prices[row] + widths[row] / 2
                self.widths[row], self.slopes[row] = widths[row], 1 / widths[row]
                self.reaches[row // LANES] = max(self.reaches[row // LANES], self.tops[row])
                self.first_step += widths[row] / (self.sizes[row] * prices.shape[0])
            for tile in range(self.tiles.shape[0]):
                group = LANES * self.rows.n_groups + tile // LANES
                self.reaches[group] = max(self.reaches[group], self.reaches[tile])

    def cover(
        self,
        const double[:, ::1] sites,
        double[::1] multipliers,
        const double[::1] bonuses,
        double[::1] gains,
        double temperature,
    ):
        """Open each site by exp((gain - base) / temperature), and add up what they serve.

        Parameters
        ----------
        sites : ndarray of shape (n_sites, n_axes), IN
            The coordinates of the sites.
        multipliers : ndarray of shape (n_sites,), IN and OUT
            A first guess of each site's multiplier, which is replaced by the optimal one.
        bonuses : ndarray of shape (n_sites,), IN
            What is added to the gain of each site.
        gains : ndarray of shape (n_sites,), OUT
            The gain of each site, with its bonus.
        temperature : float, IN
            The rise in gain that opens a site e times as far.

        Returns
        -------
        cover : ndarray of shape (n_tiles * TILE_ROWS,)
            The sum of each point's shares. Entries past `n_points` are padding.
        base : float
            Zero, or one of the gains.
        """
        cdef double[::1] cover = np.zeros(self.tops.shape[0])
        cdef double factor, top = 0, base = 0
        cdef Py_ssize_t site, row
        with nogil:
            for site in range(sites.shape[0]):
                gains[site] = self.gain(&sites[site, 0], &multipliers[site]) + bonuses[site]
                top = max(top, gains[site])
                if top > base + MAX_EXPONENT * temperature:
                    factor, base = exp((base - top) / temperature), top
                    for row in range(cover.shape[0]):
                        cover[row] *= factor
                if gains[site] >= top - CLOSED_BELOW * temperature:
                    factor = exp((gains[site] - base) / temperature)
                    add_shares(&self.rows, multipliers[site], factor, &cover[0])
                    self.work += self.rows.n_near // 2
        return cover.base, base

    def climb(
        self,
        double[:, ::1] sites,
        double[::1] multipliers,
        const double[:, :, ::1] corners,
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
        corners : ndarray of shape (n_sites, 2, n_axes), IN
            The least and the greatest corner of a box that each site must stay in.
        gains : ndarray of shape (n_sites,), OUT
            The gain of each site.
        max_steps : int, IN
            The most steps that a site takes.
        tolerance : float, IN
            A site stops after a step that raises its gain by less than this.
        """
        cdef Py_ssize_t site, axis, _step
        cdef double before
        with nogil:
            for site in range(sites.shape[0]):
                gains[site] = self.gain(&sites[site, 0], &multipliers[site])
                for _step in range(max_steps):
                    move_to_mean(&self.rows, multipliers[site], &sites[site, 0])
                    for axis in range(sites.shape[1]):
                        sites[site, axis] = max(sites[site, axis], corners[site, 0, axis])
                        sites[site, axis] = min(sites[site, axis], corners[site, 1, axis])
                    self.work += self.rows.n_near
                    before = gains[site]
                    gains[site] = self.gain(&sites[site, 0], &multipliers[site])
                    if gains[site] < before + tolerance:
                        break

    cdef void go_to(self, const double* site, double multiplier) noexcept nogil:
        """Find the tiles that can matter to a site at this multiplier or any higher one."""
        visit(&self.rows, site, -multiplier * self.largest_size)
        self.work += self.rows.n_near + self.rows.n_groups // LANES + SITE_WORK

    cdef double gain(self, const double* site, double* multiplier) noexcept nogil:
        cdef double low
        self.go_to(site, 0)
        if self.min_size == 0 and isinf(self.max_size):
            return unlimited_gain(&self.rows)
        cdef Tally unlimited = tally(&self.rows, 0)
        if unlimited.count > self.max_size:
            return self.limited_gain(self.max_size, 0, INFINITY, multiplier)
        if unlimited.count < self.min_size:
            low = min(multiplier[0], 0) - self.first_step
            self.go_to(site, low)
            if tally(&self.rows, low).count < self.min_size:
                low = -INFINITY
                self.go_to(site, low)
            return self.limited_gain(self.min_size, low, 0, multiplier)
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
