from . import datasets as datasets
from .api.comparison import compare as compare
from .api.fitting import fit as fit
from .api.fitting import fit_many as fit_many
from .exceptions import ConvergenceWarning as ConvergenceWarning
from .exceptions import DegenerateWarning as DegenerateWarning
from .exceptions import JinarWarning as JinarWarning
from .exceptions import NonStationaryWarning as NonStationaryWarning
from .innovations import GeneralizedPoisson as GeneralizedPoisson
from .innovations import Geometric as Geometric
from .innovations import Good as Good
from .innovations import Innovation as Innovation
from .innovations import NegativeBinomial as NegativeBinomial
from .innovations import Nonparametric as Nonparametric
from .innovations import Poisson as Poisson
from .innovations import PoissonInverseGaussian as PoissonInverseGaussian
from .innovations import ZeroInflated as ZeroInflated
from .innovations import parameter as parameter
from .processes import INAR as INAR
from .results.fit import Fit as Fit
from .results.fits import Fits as Fits
from .simulation.api import simulate as simulate

__version__: str
