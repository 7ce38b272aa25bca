"""k-means and k-median with outliers, size limits and a proven optimality gap."""

from skrobust import metrics, model_selection, plot
from skrobust._certificate import Certificate
from skrobust._certificate.certify import certify
from skrobust._estimators.bicriteria import BicriteriaKMeans
from skrobust._estimators.facility_location import FacilityLocation
from skrobust._estimators.lower_bounded import LowerBoundedKMeans, LowerBoundedKMedian
from skrobust._estimators.outlier import OutlierKMeans, OutlierKMedian
from skrobust._estimators.penalized import PenalizedKMeans, PenalizedKMedian
from skrobust._estimators.primal_dual import PrimalDualKMeans, PrimalDualKMedian
from skrobust._estimators.spherical import SphericalKMeans

__version__ = "0.1.0"

__all__ = [
    "BicriteriaKMeans",
    "Certificate",
    "FacilityLocation",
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
    "metrics",
    "model_selection",
    "plot",
]
