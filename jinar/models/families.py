"""The one list of the families that have tuned paths. Any other process takes the general ones."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from jinar.core import pytree
from jinar.core.process import Process, changes_law
from jinar.data.arguments import true_or_false
from jinar.data.covariates import Terms
from jinar.engine.model import Model
from jinar.engine.paths import ProcessSampler
from jinar.models.feedback.model import FeedbackModel
from jinar.models.feedback.process import Feedback
from jinar.models.feedback.sampler import FeedbackSampler
from jinar.models.inar.host.model import InarModel
from jinar.models.inar.host.samplers import sampler_for
from jinar.models.inar.process import INAR, checked_lags
from jinar.models.modulated.process import Modulated
from jinar.models.modulated.sampler import ModulatedSampler
from jinar.models.random_coefficient.process import RandomCoefficientINAR
from jinar.models.random_coefficient.sampler import RandomCoefficientSampler

_MODELS: dict[type, type[Model]] = {INAR: InarModel, Feedback: FeedbackModel}
_SAMPLERS: dict[type, Callable[..., Any]] = {
    INAR: sampler_for,
    Feedback: FeedbackSampler.of,
    Modulated: ModulatedSampler,
    RandomCoefficientINAR: RandomCoefficientSampler,
}
_OWN_FITS = {Modulated: "fit_modulated", RandomCoefficientINAR: "fit_random_coefficient"}

AnyProcess: TypeAlias = Process | Modulated | RandomCoefficientINAR


def specify(
    innovation: Any,
    order: Any,
    terms: Terms,
    method: Any = "newton",
    fixed: Any = None,
    start: Any = None,
    max_iterations: Any = None,
    penalty: Any = None,
    feedback: Any = False,
) -> Model:
    """Check the arguments of a fit. A law, or its name, stands for INAR with such arrivals."""
    return model_of(innovation, order, terms, feedback).asked(
        method, fixed, start, max_iterations, penalty
    )


def model_of(innovation: Any, order: Any, terms: Terms, feedback: Any = False) -> Model:
    feedback = true_or_false("feedback", feedback)
    if own := _OWN_FITS.get(_family(innovation)):
        raise TypeError(
            f"a {type(innovation).__name__} process has a hidden path; fit it with jinar.{own} or jinar.bayes.{own}"
        )
    if not isinstance(innovation, Process):
        return (FeedbackModel if feedback else InarModel).of_law(innovation, order, terms)
    pytree.require_one(innovation, "a fit")
    model = _MODELS.get(_family(innovation), Model).of(innovation, terms)
    if checked_lags(order) not in ((1,), model.lags):
        raise ValueError(f"order is for laws of arrivals; {type(innovation).__name__} has its own")
    if not feedback or model.feedback:
        return model
    if not isinstance(model, InarModel):
        raise ValueError(f"feedback is for laws of arrivals; {model.name} is a whole process")
    return FeedbackModel.of_law(model.saved, model.lags, terms)


def sampler_of(process: AnyProcess, n: int, start: np.ndarray | None) -> Any:
    """A `Sampler`; or, for a process with hidden paths, one with `draw_with_hidden`."""
    pytree.require_one(process, "simulate")
    return _SAMPLERS.get(_family(process), ProcessSampler.of)(process, n, start)


def _family(process: Any) -> type:
    """A subclass is of its parent's family, unless it changes the law of the counts."""
    own = (cls for cls in type(process).__mro__ if cls in _SAMPLERS or changes_law(cls))
    return next(own, type(process))
