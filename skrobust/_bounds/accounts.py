"""When the rows of a stream are priced, and which of the prices are kept.

New rows are gathered, priced together and added to the ledger. That works in any dimension, if
they are many and resemble the whole stream. So the latest rows are held as long as there is room,
and their prices are only a draft: they are priced again, all together, when that promises more.
All cells can also be priced afresh, which works in any order of the rows, and loses little if the
cells are tight. That is done whenever the bound falls behind, and the better ledger is kept.

No row is ever in two of the closed ledger, the held rows and the waiting rows.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from skrobust._bounds import stream
from skrobust._bounds.stream import Ledger, Terms
from skrobust._bounds.stream_spectrum import Spectrum, suits_spectrum
from skrobust._coresets.summary import Summary
from skrobust._data.stream import CellProblem
from skrobust._model import Solution
from skrobust._model.geometry.euclidean import BLOCK, row_width


@dataclass(frozen=True)
class Tuning:
    # The share of the weight that may wait for prices, and of the cost that a draft may fall short.
    lag: float = 0.05
    # The most parts that the held rows may fill.
    held_parts: int = 16
    # The cells are priced once the weight has grown by this factor since the last time, and the
    # ledger's share of the cost has fallen by it. A fall by its square does not wait for growth.
    growth: float = 1.28
    # All is tuned anew once the cost has changed by this factor, or the weight by its square.
    renewal: float = 4.0
    # New rows are not priced while the cells' spread is below this share of the cost. Prices of
    # cells then lose under a sixth, and take far less time.
    tight_cells: float = 0.005
    # The share of what the means cost that their prices seldom exceed.
    typical_best: float = 0.8


TUNING = Tuning()


@dataclass(frozen=True, eq=False)
class Accounts:
    """A ledger of rows that are gone, and the rows that are yet to enter it.

    Attributes
    ----------
    held, draft : rows that may be priced again, and their ledger.
    waiting, due_weight : rows without prices, and the total weight at which they get them.
    held_count, held_share : the number of rows that were last priced again, and the share of their
        cost that this proved.
    row_ratio, held_ratio, cell_ratio : the opening costs for new rows, held rows and cells, as
        `stream.priced` has them, or None if they are to be sought. At 0 new rows are not priced.
    row_count : the rows of the part for which `row_ratio` was sought.
    last_weight, last_share : the total weight, and the bound's share of the cost, when the cells
        were last priced.
    tuned_weight, tuned_cost : the total weight, and the cost of a unit of it, at the last renewal.
    """

    ledger: Ledger | None = None
    held: Summary | None = None
    draft: Ledger | None = None
    waiting: Summary | None = None
    spectrum: Spectrum | None = None
    due_weight: float = 0.0
    held_count: int = 0
    held_share: float = 0.0
    row_ratio: float | None = None
    row_count: int = 0
    held_ratio: float | None = None
    cell_ratio: float | None = None
    last_weight: float = 0.0
    last_share: float = 0.0
    tuned_weight: float = 0.0
    tuned_cost: float = 0.0

    def is_due(self, weight: float) -> bool:
        """Tell whether new rows are to be priced, now that all have this weight."""
        return self.row_ratio != 0 and weight >= self.due_weight


@dataclass(frozen=True, eq=False)
class Audit:
    """A stream as it stands, against which accounts are kept.

    Attributes
    ----------
    pose : returns the problem of some cells, and their solution at the stream's centres.
    weight, cost : those of all rows.
    cap : the most that a row pays under the budget.
    """

    pose: Callable[[Summary], tuple[CellProblem, Solution]]
    terms: Terms
    weight: float
    cost: float
    cap: float
    rng: np.random.Generator

    def bound(self, accounts: Accounts) -> tuple[float, str]:
        """Return the bound of the accounts, and the name of its method."""
        spectral = 0.0 if accounts.spectrum is None else accounts.spectrum.value(self.terms)
        found = (0.0, "trivial"), (self._radius(accounts), "radius"), (spectral, "spectral")
        return max(found, key=lambda bound: bound[0])

    def with_rows(self, accounts: Accounts, rows: Summary) -> Accounts:
        """Return the accounts after rows that they have not seen."""
        waiting = rows if accounts.waiting is None else accounts.waiting.joined(rows)
        size = stream.part_size(self.terms.n_clusters, waiting)
        room = max(size, min(TUNING.held_parts * size, BLOCK // row_width(waiting.means)))
        count = len(waiting) + len(accounts.held or ())
        is_full = count >= room
        if not (is_full or accounts.is_due(self.weight)):
            return replace(accounts, waiting=waiting)
        waiting = waiting.distinct()[0]
        held = waiting if accounts.held is None else accounts.held.joined(waiting)
        due_weight = (1 + TUNING.lag) * self.weight
        accounts = replace(accounts, held=held, waiting=None, due_weight=due_weight)
        if self.cost > 0:
            accounts = self._with_spectrum(accounts, waiting)
            # Until a whole part has been priced, nothing tells how much a larger one would prove.
            is_due = accounts.held_count < size and (is_full or count >= 2 * accounts.held_count)
            if not is_due:
                accounts = self._with_draft(accounts, waiting, size)
                is_due = held is not waiting and self._falls_short(accounts, held, is_full)
            if is_due:
                accounts = self._priced_again(accounts, held, count, size)
        return self._closed(accounts) if is_full else accounts

    def with_cells(
        self,
        accounts: Accounts,
        rows: Summary,
        problem: CellProblem,
        solution: Solution,
        cells: Summary,
        reduced: Summary,
    ) -> Accounts:
        """Do as `with_rows`, given the `problem` of all rows too, its `cells` and the `reduced`."""
        weight, cost, factor, tuned = self.weight, self.cost, TUNING.renewal, accounts.tuned_cost
        is_alike = tuned / factor <= cost / weight <= tuned * factor
        if weight >= factor**2 * accounts.tuned_weight or not is_alike:
            accounts = replace(accounts, row_ratio=None, held_ratio=None, cell_ratio=None)
            accounts = replace(accounts, last_weight=0.0, last_share=0.0)
            accounts = replace(accounts, tuned_weight=weight, tuned_cost=cost / weight)
        spread, most = _reach_of_cells(problem, solution)
        if 0 < spread <= TUNING.tight_cells * cost:
            accounts = replace(self._closed(accounts), waiting=None, row_ratio=0.0)
        else:
            accounts = self.with_rows(replace(accounts, row_ratio=accounts.row_ratio or None), rows)
        if cost == 0:
            return accounts
        held, waiting = (
            0.0 if own is None else float(own.weights.sum())
            for own in (accounts.held, accounts.waiting)
        )
        # The rows that wait will add their part, unless the cells' prices replace the ledger.
        expected = self.bound(accounts)[0] * weight / max(weight - waiting, TUNING.lag * weight)
        has_grown = weight >= TUNING.growth * accounts.last_weight
        least = accounts.last_share * cost / TUNING.growth ** (1 if has_grown else 2)
        if not (expected < least or (has_grown and least == 0)):
            return accounts
        # The reduced cells are quicker to price, but rows that are all at hand lose nothing.
        known = (reduced if spread > 0 else cells).known()
        if most > expected and held + waiting < (1 - TUNING.lag) * known.weights.sum():
            size = 2 * stream.part_size(self.terms.n_clusters, known)
            fresh, ratio = self._priced(known, accounts.cell_ratio, size)
            accounts = replace(accounts, cell_ratio=ratio)
            if (value := self._value(fresh)) >= expected:
                accounts = replace(accounts, ledger=fresh, held=None, draft=None, waiting=None)
                expected = value
        return replace(accounts, last_weight=weight, last_share=expected / cost)

    def _priced(self, cells: Summary, ratio: float | None, size: int) -> tuple[Ledger, float]:
        return stream.priced(*self.pose(cells), self.cap, self.terms.fixed, ratio, size, self.rng)

    def _value(self, ledger: Ledger | None) -> float:
        return 0.0 if ledger is None else max(ledger.value(self.terms), 0.0)

    def _radius(self, accounts: Accounts) -> float:
        return self._value(self._sum(accounts.ledger, accounts.draft))

    def _worth(self, ledger: Ledger | None) -> float:
        """Return what some rows add. The budget is the whole stream's, so it counts as a price."""
        terms = self.terms._replace(penalty=min(self.terms.penalty, self.cap), budget=0.0)
        return 0.0 if ledger is None else max(ledger.value(terms), 0.0)

    def _sum(self, ledger: Ledger | None, other: Ledger | None) -> Ledger | None:
        """Return the ledger of two sets of rows, less one that adds nothing."""
        if ledger is None or other is None:
            return ledger or other
        if self._worth(other) == 0:
            return ledger
        return ledger + other if self._worth(ledger) > 0 else other

    def _closed(self, accounts: Accounts) -> Accounts:
        ledger = self._sum(accounts.ledger, accounts.draft)
        return replace(accounts, ledger=ledger, held=None, draft=None)

    def _with_draft(self, accounts: Accounts, rows: Summary, size: int) -> Accounts:
        # The best opening cost depends on the size of a part.
        count, ratio = min(len(rows), size), accounts.row_ratio
        if not (ratio and accounts.row_count / 2 < count < accounts.row_count * 2):
            accounts, ratio = replace(accounts, row_count=count), None
        new, ratio = self._priced(rows, ratio, size)
        return replace(accounts, draft=self._sum(accounts.draft, new), row_ratio=ratio)

    def _cost_of(self, rows: Summary) -> float:
        """Return about what some rows cost, without a pass over them."""
        return self.cost * (float(rows.weights.sum()) / self.weight)

    def _falls_short(self, accounts: Accounts, held: Summary, is_last: bool) -> bool:
        """Tell whether to price the held rows again. A loss at the last chance is one for good."""
        cost = self._cost_of(held)
        hoped = self._radius(accounts) + accounts.held_share * cost - self._worth(accounts.draft)
        return hoped - self.bound(accounts)[0] > TUNING.lag * (cost / 2 if is_last else self.cost)

    def _priced_again(self, accounts: Accounts, held: Summary, count: int, size: int) -> Accounts:
        ratio = accounts.held_ratio if min(count, accounts.held_count) >= size else None
        draft, ratio = self._priced(held.distinct()[0], ratio, size)
        return replace(
            accounts,
            draft=max(draft, accounts.draft, key=self._worth),
            held_count=count,
            held_share=self._worth(draft) / max(self._cost_of(held), np.finfo(float).tiny),
            held_ratio=ratio,
        )

    def _with_spectrum(self, accounts: Accounts, rows: Summary) -> Accounts:
        """Add rows to the scatter matrix, and decompose it if that may raise the bound."""
        if not suits_spectrum(rows, self.terms):
            return accounts
        spectrum = Spectrum.of(rows, accounts.spectrum)
        if spectrum is None:
            return accounts
        growth = self.cost / spectrum.cost if spectrum.cost > 0 else np.inf
        # The new rows have no prices yet, so the ledger is about to rise by their share.
        radius = self._radius(accounts) + TUNING.lag * self.cost
        if growth >= 2 or growth * spectrum.value(self.terms) > radius:
            spectrum = spectrum.decomposed(self.cost)
        return replace(accounts, spectrum=spectrum)


def _reach_of_cells(problem: CellProblem, solution: Solution) -> tuple[float, float]:
    """Return the cost within the cells, and about the most that their prices can prove."""
    served = np.isfinite(problem.cells.errors) * solution.served
    spread = float((served * ~problem.is_blank) @ problem.cells.variances)
    spread /= 2 if problem.is_spherical else 1
    cost = float(served @ solution.costs) + solution.objective - solution.inertia
    between = TUNING.typical_best * max(cost - spread, 0.0)
    return spread, max(np.sqrt(between) - np.sqrt(spread), 0.0) ** 2
