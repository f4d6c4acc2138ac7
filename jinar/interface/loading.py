"""`load`."""

import os
from typing import TYPE_CHECKING

from jinar.data.storage import archive
from jinar.inference import saved
from jinar.inference.auto import saved as saved_auto
from jinar.inference.auto.result import AutoFit
from jinar.inference.fit import Fit
from jinar.inference.fits import Fits
from jinar.inference.long_memory import saved as saved_long_memory
from jinar.inference.long_memory.modulated_fit import ModulatedFit
from jinar.inference.long_memory.random_coefficient_fit import RandomCoefficientFit
from jinar.innovations import Innovation
from jinar.models import law_names
from jinar.process.base import Process

if TYPE_CHECKING:
    from jinar.bayes.posterior import Posterior


def load(
    path: str | os.PathLike[str], *, innovation: Innovation | Process | None = None
) -> "Fit | Fits | AutoFit | ModulatedFit | RandomCoefficientFit | Posterior":
    """Read what the `save` of a fit or a posterior wrote. The file holds no code, and none is run.

    Args:
        path: The file that `save` wrote.
        innovation: An instance of the law or the process, if the fit had one of your own.

    Returns:
        A result of the class that was saved: a `Fit`, `Fits`, `AutoFit`, `ModulatedFit`,
        `RandomCoefficientFit` or `Posterior`.

    Raises:
        ValueError: If the file is damaged, or is from a newer jinar.

    Example:
        >>> fit = jinar.fit(jinar.datasets.van_drivers())
        >>> fit.save("vans.jinar")
        >>> jinar.load("vans.jinar").params.round(2).to_dict()
        {'alpha': 0.36, 'mu': 5.78, 'phi': 10.69}
    """
    if innovation is not None and not isinstance(innovation, Process):
        innovation = law_names.resolve(innovation)[1]
    with archive.opened(path) as file:
        if (kind := file.manifest["kind"]) == "auto":
            return AutoFit(*saved_auto.read(file))
        if kind == "posterior":
            from jinar.bayes import saved as saved_posterior  # NumPyro is slow to import

            return saved_posterior.read(file, innovation)
        if kind in saved_long_memory.KINDS:
            return saved_long_memory.read(file, innovation)
        if kind not in ("fit", "fits"):
            raise archive.RefusalError(f"{path} holds a {kind!r}, which needs a newer jinar")
        model, panel, estimates, shown = saved.read(file, innovation)
    if shown is None:
        return Fits(model, panel, estimates)
    return Fit(model, panel, estimates, slice(shown))
