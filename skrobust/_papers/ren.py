"""The primal-dual method JV-P(δ), in which a row may pay a penalty instead of its cost.

Ren, Xu, Du and Li, "An improved approximation algorithm for the k-means problem with penalties
using primal-dual technique". The paper changes the method of Ahmadian et al. in three places, which
are the three methods below. Its conflict graph (Algorithm 2) and its interpolation between two
such graphs (Algorithm 4) are theirs, and are inherited.
"""

import numpy as np

from skrobust._papers.ahmadian import JV, DualSolution, Opening
from skrobust._typing import Floats


class JVP(JV):
    """The method on one problem with penalties (Theorem 1)."""

    # Section 3: JV-P(δ) at one opening cost

    def price_limits(self) -> Floats:
        """Return the penalties, above which constraint (9) of DUAL-P(λ) lets no price rise.

        A row whose price reaches its penalty is frozen, both in the growth (Algorithm 1) and in the
        sweep (line 2 of Algorithm 3). It needs no witness, and goes on paying for the sites that it
        has reached. So a site may never become tight, and at a high opening cost none does.
        """
        return self.problem.penalties.copy()

    def paid(self, costs: Floats) -> Floats:
        """Return each row's cost or its penalty, whichever is less.

        Algorithm 2 penalises the frozen rows that pay for no open site, and connects the others.
        The cheaper choice for each row costs no more than that, so Lemma 1 holds for it too. Its
        factor ρ is that without penalties, since a penalised row pays exactly its price (13).
        """
        return np.minimum(costs, self.problem.penalties)

    # Section 4: exactly k sites

    def first_opening(self) -> Opening:
        """Return the solution at an opening cost of zero (line 1 of Algorithm 3).

        The paper opens every site here. We leave out those that serve no row, and a row that is
        frozen before it reaches its nearest site is served by none.
        """
        labels, nearest = self._nearest_sites()
        sites = np.unique(labels[nearest < self.problem.penalties])
        return Opening(DualSolution(0.0, self.paid(nearest), sites), sites)
