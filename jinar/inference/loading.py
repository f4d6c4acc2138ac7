"""`load`."""

import os

from jinar.inference import saved
from jinar.inference.fit import Fit
from jinar.inference.fits import Fits
from jinar.innovations import Innovation, laws


def load(path: str | os.PathLike[str], *, innovation: Innovation | None = None) -> Fit | Fits:
    """Read what `Fit.save` or `Fits.save` wrote. The file holds no code, and none is run.

    Args:
        path: The file.
        innovation: An instance of the law, if the fit had a law of your own.

    Raises:
        ValueError: If the file is damaged, or is from a newer jinar.
    """
    law = None if innovation is None else laws.resolve(innovation)[1]
    model, panel, estimates, shown = saved.load(path, law)
    if shown is None:
        return Fits(model, panel, estimates)
    return Fit(model, panel, estimates, slice(shown))
