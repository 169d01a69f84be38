"""Real data (``load_*``) and simulators of each paper's design (``simulate_*``)."""

from surrogatemodels.datasets._calibration import *  # noqa: F403
from surrogatemodels.datasets._reliability import *  # noqa: F403
from surrogatemodels.datasets._semicompeting import *  # noqa: F403
from surrogatemodels.datasets._surrogacy import *  # noqa: F403
from surrogatemodels.datasets._tables import *  # noqa: F403
