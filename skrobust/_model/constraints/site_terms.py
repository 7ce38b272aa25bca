"""What a constraint asks of each single site."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skrobust._typing import Floats, Indices


class SiteTerms(NamedTuple):
    """What each site costs to open, and the loads that it may have once it serves a row.

    A site's load is the sum of the `demands` of its rows. Every solution obeys these terms, so the
    bounds over sites need to know no more of a constraint's limits.

    Attributes
    ----------
    opening_costs, min_loads, max_loads : one for each site. 0, 0 and `inf` ask nothing.
    demands : one for each row, and none negative.
    """

    opening_costs: Floats
    min_loads: Floats
    max_loads: Floats
    demands: Floats

    @classmethod
    def of_sizes(cls, n_sites: int, n_rows: int, fewest: int, most: int) -> SiteTerms:
        """Return the terms of sites that cost nothing, and serve from `fewest` to `most` rows."""
        max_loads = np.full(n_sites, float(most) if most < n_rows else np.inf)
        return cls(np.zeros(n_sites), np.full(n_sites, float(fewest)), max_loads, np.ones(n_rows))

    def of_sites(self, sites: Indices) -> SiteTerms:
        return SiteTerms(
            self.opening_costs[sites], self.min_loads[sites], self.max_loads[sites], self.demands
        )
