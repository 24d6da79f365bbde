"""What is assumed of the noise. ``COVARIANCES`` is the one list of the assumptions."""

from ..entry import by_name
from .clustered import Cluster, ClusterJackknife
from .covariance import Covariance, Variance
from .effective import Reference
from .independent import HC0, HC1, HC2, HC3, Nonrobust, Plugin
from .scores import Scores
from .serial import HAC

COVARIANCES: dict[str, Covariance] = by_name(
    Nonrobust(), Plugin(), HC0(), HC1(), HC2(), HC3(), HAC(), Cluster(), ClusterJackknife()
)

__all__ = ["COVARIANCES", "Covariance", "Reference", "Scores", "Variance"]
