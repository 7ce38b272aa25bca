"""k-means and k-median with outliers, size limits and a proven optimality gap.

The estimators work like scikit-learn's `KMeans`. After a fit, `optimality_gap_` is the largest
share of the cost that any other solution could save.

- `PrimalDualKMeans` and `PrimalDualKMedian` put every row in a cluster.
- `PenalizedKMeans` and `PenalizedKMedian` leave out the rows beyond some distance.
- `OutlierKMeans` and `OutlierKMedian` leave out a given number of rows.
- `LowerBoundedKMeans` and `LowerBoundedKMedian` keep the sizes of clusters within limits.
- `SphericalKMeans` clusters by direction, as suits texts and embeddings.
- `KPrototypes` takes a table as it is, with categories, dates and missing cells.
- `FacilityLocation` opens sites that have costs and capacities.
- `KCenter` brings the farthest row as near to a centre as possible.
- `BicriteriaKMeans` opens more than k centres, and compares them with the best k.

`ClusterOutlierDetector` ranks anomalies, and `certify` proves a bound for a model that is already
fitted. The modules `metrics`, `model_selection`, `inspection` and `plot` help to choose among fits,
to explain them and to draw them.
"""

from skrobust import inspection, metrics, model_selection, plot
from skrobust._certificate.certify import certify
from skrobust._estimators.bicriteria import BicriteriaKMeans
from skrobust._estimators.detector import ClusterOutlierDetector
from skrobust._estimators.facility_location import FacilityLocation
from skrobust._estimators.kcenter import KCenter
from skrobust._estimators.lower_bounded import LowerBoundedKMeans, LowerBoundedKMedian
from skrobust._estimators.outlier import OutlierKMeans, OutlierKMedian
from skrobust._estimators.penalized import PenalizedKMeans, PenalizedKMedian
from skrobust._estimators.primal_dual import PrimalDualKMeans, PrimalDualKMedian
from skrobust._estimators.prototypes import KPrototypes
from skrobust._estimators.spherical import SphericalKMeans
from skrobust._proofs.certificate.certificate import Certificate

__version__ = "0.1.0"

__all__ = [
    "BicriteriaKMeans",
    "Certificate",
    "ClusterOutlierDetector",
    "FacilityLocation",
    "KCenter",
    "KPrototypes",
    "LowerBoundedKMeans",
    "LowerBoundedKMedian",
    "OutlierKMeans",
    "OutlierKMedian",
    "PenalizedKMeans",
    "PenalizedKMedian",
    "PrimalDualKMeans",
    "PrimalDualKMedian",
    "SphericalKMeans",
    "certify",
    "inspection",
    "metrics",
    "model_selection",
    "plot",
]
