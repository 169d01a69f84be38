"""Effects and intervals when the real measurement is late, costly or noisy."""
# ruff: noqa: F401, F403

from surrogatemodels import datasets
from surrogatemodels._version import __version__
from surrogatemodels.base.report import report_table
from surrogatemodels.base.results import Results
from surrogatemodels.base.warnings import (
    AssumptionWarning,
    BoundaryWarning,
    ConvergenceWarning,
    ResamplingWarning,
    SeparationWarning,
    SurrogateModelsWarning,
)
from surrogatemodels.calibration import *
from surrogatemodels.reliability import *
from surrogatemodels.semicompeting import *
from surrogatemodels.surrogacy import *
from surrogatemodels.tables import *
