"""Laws by name."""

from typing import Any

import jax
import numpy as np

from jinar.core import pytree
from jinar.data.arguments import one_of
from jinar.innovations import (
    ConwayMaxwellPoisson,
    GeneralizedPoisson,
    Geometric,
    Good,
    Hurdle,
    Innovation,
    NegativeBinomial,
    Nonparametric,
    Poisson,
    PoissonInverseGaussian,
    ZeroInflated,
)

_PLAIN: dict[str, Innovation] = {
    "poisson": Poisson(1.0),
    "nb": NegativeBinomial(1.0, 1.0),
    "pig": PoissonInverseGaussian(1.0, 1.0),
    "geometric": Geometric(1.0),
    "genpoisson": GeneralizedPoisson(1.0, 1.0),
    "good": Good(-1.0, 0.0),
    "cmp": ConwayMaxwellPoisson(1.0, 1.0),
}
LAWS: dict[str, Innovation] = {
    **_PLAIN,
    "nonparametric": Nonparametric([1.0]),
    **{
        "zip" if name == "poisson" else f"zi{name}": ZeroInflated(law, 0.1)
        for name, law in _PLAIN.items()
    },
    **{f"hurdle_{name}": Hurdle(law, 0.1) for name, law in _PLAIN.items()},
}
COMPARED = "poisson", "nb", "pig", "geometric", "genpoisson", "good", "zip", "zinb", "zipig"
_NAMES = {jax.tree.structure(law): name for name, law in LAWS.items()}


def compared(needs_rho: bool, thinning: Any) -> list[str]:
    """The laws that are tried when none is named."""
    if isinstance(thinning, str) and thinning == "quasi_binomial":
        return ["genpoisson"]
    return [name for name in COMPARED if not needs_rho or name.startswith("zi")]


def parts(name: str) -> tuple[str, str]:
    """The prefix of a name in LAWS, "zi", "hurdle_" or ""; and the name of the law under it."""
    prefix = next((start for start in ("zi", "hurdle_") if name.startswith(start)), "")
    return prefix, "poisson" if name == "zip" else name.removeprefix(prefix)


def resolve(innovation: Any) -> tuple[str, Innovation]:
    """The name and an instance of a law that is given by either."""
    if isinstance(innovation, str):
        name = one_of("innovation", innovation.lower(), LAWS)
        return name, LAWS[name]
    if not isinstance(innovation, Innovation):
        raise TypeError(
            f"innovation must be a name such as 'zinb' or an instance such as Poisson(mu=2), not {innovation!r}"
        )
    pytree.require_one(innovation, "a fit")
    base = innovation.base if isinstance(innovation, ZeroInflated | Hurdle) else None
    if isinstance(base, Nonparametric):
        raise ValueError(
            "a nonparametric law has a free probability of zero, so rho cannot be estimated"
        )
    if "alpha" in innovation._domains():
        raise ValueError(
            "a law's parameter cannot be named alpha, which is the thinning probability"
        )
    law = jax.tree.map(lambda leaf: np.array(leaf, float), innovation)
    label = type(law).__name__
    if base is not None:
        label = f"{'Hurdle' if isinstance(law, Hurdle) else 'ZeroInflated'}({type(base).__name__})"
    return _NAMES.get(jax.tree.structure(law), label), law
