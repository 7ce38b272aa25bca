"""What a constraint asks of each single site."""

from __future__ import annotations

from typing import NamedTuple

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

    def of_sites(self, sites: Indices) -> SiteTerms:
        return SiteTerms(
            self.opening_costs[sites], self.min_loads[sites], self.max_loads[sites], self.demands
        )
