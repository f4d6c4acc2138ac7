from . import bayes as bayes
from . import datasets as datasets
from .core.parameters import parameter as parameter
from .data.read import read as read
from .exceptions import ConvergenceWarning as ConvergenceWarning
from .exceptions import DegenerateWarning as DegenerateWarning
from .exceptions import JinarWarning as JinarWarning
from .exceptions import NonStationaryWarning as NonStationaryWarning
from .fitting.mle import mle as mle
from .forecasting.backtest import Backtest as Backtest
from .forecasting.backtest import backtest as backtest
from .forecasting.distributions import Distributions as Distributions
from .forecasting.forecast import Forecast as Forecast
from .forecasting.forecast import Forecasts as Forecasts
from .inference.auto.result import AutoFit as AutoFit
from .inference.auto.result import fit_auto as fit_auto
from .inference.bootstrap.replicates import Replicates as Replicates
from .inference.bootstrap.result import Bootstrap as Bootstrap
from .inference.comparison import compare as compare
from .inference.fit import Fit as Fit
from .inference.fit import fit as fit
from .inference.fits import Fits as Fits
from .inference.fits import fit_many as fit_many
from .inference.hypothesis.diagnosis import diagnose as diagnose
from .inference.hypothesis.generating import pgf_test as pgf_test
from .inference.hypothesis.independence import independence_test as independence_test
from .inference.hypothesis.nested import likelihood_ratio_test as likelihood_ratio_test
from .inference.hypothesis.poisson_arrivals import dispersion_test as dispersion_test
from .inference.hypothesis.poisson_arrivals import reversibility_test as reversibility_test
from .inference.hypothesis.poisson_arrivals import skewness_test as skewness_test
from .inference.hypothesis.result import HypothesisTest as HypothesisTest
from .inference.hypothesis.zero_inflation import zero_inflation_power as zero_inflation_power
from .inference.hypothesis.zero_inflation import zero_inflation_test as zero_inflation_test
from .inference.hypothesis.zero_runs import zero_run_test as zero_run_test
from .inference.long_memory.memory_estimate import MemoryEstimate as MemoryEstimate
from .inference.long_memory.memory_estimate import estimate_memory as estimate_memory
from .inference.long_memory.memory_estimate import plot_memory as plot_memory
from .inference.long_memory.modulated_fit import ModulatedFit as ModulatedFit
from .inference.long_memory.modulated_fit import fit_modulated as fit_modulated
from .inference.long_memory.random_coefficient_fit import Prediction as Prediction
from .inference.long_memory.random_coefficient_fit import (
    RandomCoefficientFit as RandomCoefficientFit,
)
from .inference.long_memory.random_coefficient_fit import (
    fit_random_coefficient as fit_random_coefficient,
)
from .inference.simulation import simulate as simulate
from .inference.streaming import fit_parquet as fit_parquet
from .innovations import ConwayMaxwellPoisson as ConwayMaxwellPoisson
from .innovations import GeneralizedPoisson as GeneralizedPoisson
from .innovations import Geometric as Geometric
from .innovations import Good as Good
from .innovations import Hurdle as Hurdle
from .innovations import Innovation as Innovation
from .innovations import NegativeBinomial as NegativeBinomial
from .innovations import Nonparametric as Nonparametric
from .innovations import Poisson as Poisson
from .innovations import PoissonInverseGaussian as PoissonInverseGaussian
from .innovations import ZeroInflated as ZeroInflated
from .innovations.thinned import Thinned as Thinned
from .interface.loading import load as load
from .interface.plotting import plot as plot
from .models.chains.binomial import BetaBinomialAR as BetaBinomialAR
from .models.chains.binomial import BinomialAR as BinomialAR
from .models.feedback import Feedback as Feedback
from .models.gaussian import LongMemoryGaussian as LongMemoryGaussian
from .models.inar import INAR as INAR
from .models.inarma.process import INARMA as INARMA
from .models.levels.process import Intermittent as Intermittent
from .models.levels.process import Level as Level
from .models.modulated.process import Modulated as Modulated
from .models.modulated.switches import RenewalReward as RenewalReward
from .models.modulated.switches import ThresholdGaussian as ThresholdGaussian
from .models.random_coefficient.process import RandomCoefficientINAR as RandomCoefficientINAR
from .process.base import Process as Process

__version__: str
