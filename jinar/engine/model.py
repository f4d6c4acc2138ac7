"""What is to be fitted, and how."""

import dataclasses
import functools
import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from jinar.core.layout import Layout
from jinar.core.parameters import REAL_LINE, Domain
from jinar.data.arguments import one_of, whole_number
from jinar.data.covariates import Terms
from jinar.innovations import Innovation, Nonparametric, laws
from jinar.models.inar.process import checked_lags
from jinar.models.inar.solver.matching import MOMENTS

DEFAULT_ITERATIONS = {"newton": 200, "em": 20_000, "lbfgs": 1_000, "moments": 0, "cls": 0}


@dataclasses.dataclass(frozen=True, eq=False)
class Model:
    """A checked specification. `template` stands for its family of laws."""

    innovation: str
    template: Innovation
    lags: tuple[int, ...] = (1,)
    terms: Terms = dataclasses.field(default_factory=Terms)
    method: str = "newton"
    fixed: Mapping[str, float] = dataclasses.field(default_factory=dict)
    start: Mapping[str, float] = dataclasses.field(default_factory=dict)
    max_iterations: int = DEFAULT_ITERATIONS["newton"]
    penalty: float | str = 0.0

    @functools.cached_property
    def layout(self) -> Layout:
        regressors = {name: len(columns) for name, columns in self.terms.names.items()}
        return Layout.of(self.template, self.lags, regressors)

    @functools.cached_property
    def domains(self) -> dict[str, Domain]:
        """The name and range of each reported parameter, in the layout's order."""
        entries = []
        for slot in self.layout.slots:
            if slot.name == "alpha":
                stems = ["alpha"] if self.lags == (1,) else [f"alpha{lag}" for lag in self.lags]
            else:
                stems = [f"{slot.name}{k}" for k in range(slot.size)] if slot.shape else [slot.name]
            if not slot.regressors:
                entries += [(stem, slot.domain) for stem in stems]
                continue
            for stem, column in itertools.product(stems, self.terms.names[slot.name]):
                entries.append((column if stem == "mu" else f"{stem}:{column}", REAL_LINE))
        names = [name for name, _ in entries]
        if clash := [name for name in names if names.count(name) > 1]:
            raise ValueError(
                f"the covariate {clash[0]!r} has the name of a parameter; rename the column"
            )
        return dict(entries)

    @functools.cached_property
    def names(self) -> list[str]:
        return list(self.domains)

    @functools.cached_property
    def held(self) -> np.ndarray:
        """Which parameters the user fixed."""
        return np.array([name in self.fixed for name in self.names])

    @functools.cached_property
    def given(self) -> np.ndarray:
        """The fixed and starting values, NaN elsewhere."""
        values = {**self.start, **self.fixed}
        return np.array([values.get(name, np.nan) for name in self.names])

    @property
    def plain(self) -> bool:
        """Whether a series without gaps can take the fast path."""
        return self.lags == (1,) and not self.terms

    @property
    def title(self) -> str:
        consecutive = self.lags[-1] == len(self.lags)
        return f"INAR({len(self.lags) if consecutive else list(self.lags)}) with {self.innovation} arrivals"

    def with_support(self, size: int) -> "Model":
        """The nonparametric model on the counts below `size`."""
        return dataclasses.replace(self, template=Nonparametric(np.ones(size)))


def specify(
    innovation: Any,
    order: Any,
    terms: Terms,
    method: Any = "newton",
    fixed: Any = None,
    start: Any = None,
    max_iterations: Any = None,
    penalty: Any = None,
) -> Model:
    """Check the arguments of a fit against each other."""
    name, law = laws.resolve(innovation)
    method, lags = one_of("method", method, DEFAULT_ITERATIONS), checked_lags(order)
    if "mu" in terms.names or "exposure" in terms.supplied:
        law = law._by_mean()
        if "mu" not in law._domains():
            raise ValueError(
                f"exog, exposure, season and trend act on mu, which {name} arrivals do not have"
            )
    if "rho" in terms.names and "rho" not in law._domains():
        raise ValueError(f"exog_rho needs a zero-inflated law such as 'zip', not {name}")
    if max_iterations is not None:
        max_iterations = whole_number("max_iterations", max_iterations, 1, 10**7)
    model = Model(name, law, lags, terms, method, penalty=_checked_penalty(penalty, law, method))
    _check_method(model)
    fixed, start = _checked_values("fixed", fixed, model), _checked_values("start", start, model)
    limit = max_iterations or DEFAULT_ITERATIONS[method]
    return dataclasses.replace(model, fixed=fixed, start=start, max_iterations=limit)


def _check_method(model: Model) -> None:
    by_moments = model.method in ("moments", "cls")
    if model.method == "em" and not model.plain:
        raise ValueError("method 'em' fits order 1 without covariates; use 'newton' or 'lbfgs'")
    if by_moments and model.terms:
        raise ValueError(f"method {model.method!r} takes no covariates; use 'newton' or 'lbfgs'")
    if by_moments and (model.layout.nonparametric or len(model.names) - len(model.lags) > MOMENTS):
        raise ValueError(
            f"method {model.method!r} fits laws of up to {MOMENTS} parameters; use 'newton'"
        )


def _checked_penalty(penalty: Any, law: Innovation, method: str) -> float | str:
    if penalty is None:
        return 0.0
    if not isinstance(law, Nonparametric) or method != "newton":
        raise ValueError("penalty is for nonparametric arrivals with method 'newton'")
    if isinstance(penalty, str):
        return one_of("penalty", penalty, ["cv"])
    return float(Domain(0.0, np.inf).checked("penalty", penalty))


def _checked_values(argument: str, values: Any, model: Model) -> dict[str, float]:
    if values is None:
        return {}
    if not hasattr(values, "items"):
        raise TypeError(f"{argument} must map parameter names to values, such as {{'alpha': 0.3}}")
    domains = model.domains
    if model.layout.nonparametric:
        domains = dict(list(domains.items())[: model.layout.slots[0].size])
    checked = {}
    for name, value in values.items():
        one_of(f"parameter in {argument}:", name, domains)
        if np.ndim(value) != 0:
            raise ValueError(f"{argument}[{name!r}] must be one number, not {value!r}")
        checked[name] = float(domains[name].checked(f"{argument} {name}", value))
    alphas = [] if model.layout.slots[0].regressors else model.names[: len(model.lags)]
    if sum(checked.get(name, 0.0) for name in alphas) > 1 + 1e-12:
        raise ValueError(f"the values of alpha in {argument} sum to more than 1")
    return checked
