"""What sets one problem apart from another, and which problems a method can take."""

from dataclasses import dataclass
from enum import Flag, auto


class Trait(Flag):
    """A property of a problem that a method must know about to solve or bound it."""

    NONE = 0
    # Every problem has one of these, from its geometry.
    MEANS = auto()
    SPHERE = auto()
    MEDIANS = auto()
    PROTOTYPES = auto()
    SITES = auto()
    # A geometry of which a method may use only what the interface `Geometry` offers.
    OTHER_GEOMETRY = auto()
    # These come from its constraints.
    PENALTIES = auto()
    OUTLIER_BUDGET = auto()
    SIZE_LIMITS = auto()
    # Limits on sums of demands, or limits that differ between clusters or sites.
    LOADS = auto()
    # Clients and sites differ: a site may cost something to open, and a pair may be forbidden.
    FACILITIES = auto()
    FIXED_CENTERS = auto()
    # The objective is the largest cost of a row that is served, and a pair may be forbidden.
    MINIMAX = auto()
    # The rows lie in blocks, which need not fit in memory together.
    BLOCKS = auto()

    OUTLIERS = PENALTIES | OUTLIER_BUDGET
    ANY_GEOMETRY = MEANS | SPHERE | MEDIANS | PROTOTYPES | SITES | OTHER_GEOMETRY


@dataclass(frozen=True)
class Scope:
    """The problems that a method takes: they have all that it `needs`, and besides that only what
    it `allows`. So a new trait is outside the scope of every method until that method lists it."""

    needs: Trait
    allows: Trait = Trait.NONE

    def covers(self, traits: Trait) -> bool:
        return self.needs in traits and not self.excess(traits)

    def excess(self, traits: Trait) -> Trait:
        """Return those of the traits that the method cannot take."""
        return traits & ~(self.needs | self.allows)
