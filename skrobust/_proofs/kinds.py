"""Every kind of proof that a certificate may hold, by the name under which it is stored."""

from skrobust._proofs.line import LineProof
from skrobust._proofs.means.continuous import ContinuousProof, RegionTreeProof
from skrobust._proofs.means.frame import Frame
from skrobust._proofs.means.neighbors import NeighborsProof
from skrobust._proofs.means.per_cluster import ClusterMeansProof
from skrobust._proofs.means.radius import RadiusProof
from skrobust._proofs.means.semidefinite import Duals, SemidefiniteProof
from skrobust._proofs.means.shares import SharesProof
from skrobust._proofs.means.spectral import SpectralProof
from skrobust._proofs.medians.boxes import BoxesProof
from skrobust._proofs.medians.grid import GridProof
from skrobust._proofs.medians.on_rows import OnRowsProof, PartsProof
from skrobust._proofs.medians.single import SingleProof
from skrobust._proofs.parts import Parts
from skrobust._proofs.proof import Proof, TrivialProof
from skrobust._proofs.prototypes import PrototypesProof
from skrobust._proofs.reductions.copies import CopiesProof
from skrobust._proofs.reductions.distinct_rows import DistinctRowsProof
from skrobust._proofs.reductions.fixed_centers import FixedCentersProof
from skrobust._proofs.reductions.free_centers import FreeCentersProof
from skrobust._proofs.reductions.sphere import SphereProof
from skrobust._proofs.sites.covering import CoveringProof
from skrobust._proofs.sites.lp import SiteProof
from skrobust._proofs.sites.own_rows import OwnRowsProof
from skrobust._proofs.sites.per_cluster import ClusterSitesProof
from skrobust._proofs.sites.sample import SampleProof
from skrobust._proofs.sites.tree import SiteTreeProof

PROOFS: dict[str, type[Proof]] = {
    "trivial": TrivialProof,
    "line": LineProof,
    "spectral": SpectralProof,
    "radius": RadiusProof,
    "neighbors": NeighborsProof,
    "continuous": ContinuousProof,
    "region tree": RegionTreeProof,
    "semidefinite": SemidefiniteProof,
    "shares": SharesProof,
    "lp": SiteProof,
    "site tree": SiteTreeProof,
    "covering": CoveringProof,
    "lp-parts": OwnRowsProof,
    "lp-sample": SampleProof,
    "free centers": FreeCentersProof,
    "sphere": SphereProof,
    "fixed centers": FixedCentersProof,
    "distinct rows": DistinctRowsProof,
    "copies": CopiesProof,
    "cluster sites": ClusterSitesProof,
    "cluster means": ClusterMeansProof,
    "single median": SingleProof,
    "median grid": GridProof,
    "median boxes": BoxesProof,
    "medians on rows": OnRowsProof,
    "medians by parts": PartsProof,
    "prototype boxes": PrototypesProof,
}
# The records that stand within proofs.
PARTS_OF_PROOFS: dict[str, type] = {"parts": Parts, "frame": Frame, "duals": Duals}
