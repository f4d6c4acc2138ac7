"""What is to be fitted, and how: a specification that is only data."""

import dataclasses
import functools
import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float

from jinar.core.parameters import REAL_LINE, Domain
from jinar.data.arguments import one_of, whole_number
from jinar.data.counts import RESCALE
from jinar.data.covariates import Terms
from jinar.data.panel import Panel
from jinar.data.transitions import has_lags, scored
from jinar.engine import buckets
from jinar.engine.scheduling import own_settings
from jinar.fitting.layout import Layout, Slot
from jinar.fitting.matching import MOMENTS
from jinar.fitting.structure import Structure

DEFAULT_ITERATIONS = {"newton": 200, "em": 20_000, "lbfgs": 1_000, "moments": 0, "cls": 0}


class Limit(NamedTuple):
    """The largest count that a model takes, with words for the message that refuses a larger."""

    largest: int = buckets.LARGEST_COUNT
    case: str = ""
    remedy: str = RESCALE


@dataclasses.dataclass(frozen=True, eq=False)
class Model:
    """A checked specification, from `models.specification.specify`.

    Attributes:
        name: That of the law of the arrivals, or of the class of a whole process.
        title: The model in words.
        template: A process of the family.
        by_law: Whether it is the model that a law and some `options` of `jinar.fit` make.
        ceiling: The largest count that can be, if the model is known to have one.
    """

    name: str
    title: str
    template: Any
    terms: Terms = dataclasses.field(default_factory=Terms)
    by_law: bool = False
    options: dict[str, Any] = dataclasses.field(default_factory=dict)
    limit: Limit = dataclasses.field(default_factory=Limit)
    ceiling: int | None = None
    method: str = "newton"
    fixed: Mapping[str, float] = dataclasses.field(default_factory=dict)
    start: Mapping[str, float] = dataclasses.field(default_factory=dict)
    max_iterations: int = DEFAULT_ITERATIONS["newton"]
    penalty: float | str = 0.0

    def asked(
        self,
        method: Any,
        fixed: Any = None,
        start: Any = None,
        max_iterations: Any = None,
        penalty: Any = None,
    ) -> Self:
        """This model with these arguments of a fit, checked against each other."""
        method = one_of("method", method, DEFAULT_ITERATIONS)
        if max_iterations is not None:
            max_iterations = whole_number("max_iterations", max_iterations, 1, 10**7)
        penalty = _checked_penalty(penalty, self, method)
        _check_method(method, self)
        return dataclasses.replace(
            self,
            method=method,
            fixed=_checked_values("fixed", fixed, self),
            start=_checked_values("start", start, self),
            max_iterations=max_iterations or DEFAULT_ITERATIONS[method],
            penalty=penalty,
        )

    def with_support(self, size: int) -> Self:
        """The nonparametric model on the counts below `size`."""
        return dataclasses.replace(self, template=self.template._replace(p=np.ones(size)))

    # The parameters.

    @functools.cached_property
    def layout(self) -> Layout:
        return _shared(Layout.of(self.template, self.terms.widths))

    @functools.cached_property
    def domains(self) -> dict[str, Domain]:
        """The name and range of each reported parameter, in the layout's order."""
        entries = []
        for slot in self.layout.slots:
            if not slot.regressors:
                entries += [(stem, slot.domain) for stem in self._stems(slot)]
                continue
            for stem, column in itertools.product(self._stems(slot), self.terms.names[slot.name]):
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
    def held(self) -> Bool[np.ndarray, " d"]:
        """Which parameters the user fixed."""
        return np.array([name in self.fixed for name in self.names])

    @functools.cached_property
    def given(self) -> Float[np.ndarray, " d"]:
        """The fixed and starting values, NaN elsewhere."""
        values = {**self.start, **self.fixed}
        return np.array([values.get(name, np.nan) for name in self.names])

    @functools.cached_property
    def idle(self) -> Bool[np.ndarray, " d"]:
        """Which free parameters the fixed values leave without effect."""
        return self.unidentified(np.where(self.held, self.given, np.nan)[None])[0]

    def unidentified(self, params: Float[np.ndarray, "series d"]) -> Bool[np.ndarray, "series d"]:
        """The free parameters that the values of others leave without effect."""
        idle, slots = np.zeros(params.shape, bool), {slot.name: slot for slot in self.layout.slots}
        for slot in slots.values():
            if slot.domain.needs:
                idle[:, slot.span] = params[:, slots[slot.domain.needs].span] == 0
        return idle & ~self.held

    def process(self, values: Mapping[str, Any], shown: int) -> Any:
        """The process for users at `values`, of which a fit shows the first `shown` entries."""
        values = {name: v if np.ndim(v) else float(v) for name, v in values.items()}
        if self.by_law and np.shape(values["alpha"]) == (1,):
            values["alpha"] = float(values["alpha"][0])
        if self.layout.nonparametric:
            values["p"] = values["p"][: shown - self.layout.slots[1].first]
        return self.layout.process(values)

    def _stems(self, slot: Slot) -> list[str]:
        """A name for each entry of a parameter."""
        if slot.domain.survival and slot.shape:
            lags = self.template._lags
            return [slot.name] if lags == (1,) else [f"{slot.name}{lag}" for lag in lags]
        return [slot.name + "_".join(map(str, index)) for index in np.ndindex(slot.shape)]

    # What the model is.

    @functools.cached_property
    def structure(self) -> Structure:
        slots = [s for s in self.layout.slots if self.held[s.span].all() and not s.regressors]
        fixed = tuple((slot.name, tuple(self.given[slot.span])) for slot in slots)
        return _structure(self.layout, fixed)

    @property
    def lags(self) -> tuple[int, ...]:
        """The earlier counts without which a count is not modelled."""
        return self.layout.example._lags

    @property
    def markov(self) -> bool:
        """Whether the counts at `lags` are known to say all that the past does."""
        return self.layout.example._markov

    @property
    def gap_rule(self) -> str | None:
        return self.layout.example._gap_rule

    @property
    def feedback(self) -> bool:
        return "feedback" in self.options

    @property
    def is_inar(self) -> bool:
        """Whether it is INAR with independent binomial thinning."""
        return self.by_law and not self.options

    @property
    def saved(self) -> Any:
        """The part of the template that a saved file names, and a user may have to supply."""
        return self.template.innovation if self.by_law else self.template

    @property
    def full_title(self) -> str:
        """The title, with the regressors and the parameters that are held fixed."""
        columns = [name for names in self.terms.names.values() for name in names if name != "const"]
        extras = [*dict.fromkeys(columns), *(f"{name} = {v:g}" for name, v in self.fixed.items())]
        return self.title + (f" ({', '.join(extras)})" if extras else "")

    def modelled(self, panel: Panel) -> Bool[np.ndarray, " values"]:
        """Whether each of the panel's values enters the likelihood."""
        chosen = scored(panel, self.lags[-1])
        if self.gap_rule in ("sum", "step") or not panel.missing.any():
            return chosen
        return chosen & has_lags(panel.values >= 0, self.lags)

    @own_settings()
    def explosive(self, panel: Panel, params: np.ndarray) -> Bool[np.ndarray, " series"]:
        """Whether feedback makes a mean grow without bound; under covariates, on average."""
        if not self.template._defines("_persistence"):
            return np.zeros(len(params), bool)
        if self.layout.persists:
            return np.asarray(self.layout.persistence(params)) >= 1
        each = self.layout.persistence(params.repeat(panel.lengths, axis=0), panel.regressors())
        return panel.reduce(np.add, np.asarray(each)) >= np.maximum(panel.lengths, 1)


@functools.lru_cache(256)
def _shared(layout: Layout) -> Layout:
    """One instance for equal layouts, since each keeps what it has traced."""
    return layout


@functools.lru_cache(256)
@own_settings()
def _structure(layout: Layout, fixed: tuple[tuple[str, tuple[float, ...]], ...]) -> Structure:
    shapes = {slot.name: slot.shape for slot in layout.slots}
    values = {name: np.reshape(value, shapes[name]) for name, value in fixed}
    return Structure.of(layout, not Structure.of(layout).holds_alpha_at_zero(values))


def _check_method(method: str, model: Model) -> None:
    """EM and the methods of moments are for INAR alone."""
    if method in ("newton", "lbfgs"):
        return
    if not model.is_inar:
        refusal = "does not fit feedback" if model.feedback else f"does not apply to {model.title}"
        raise ValueError(f"method {method!r} {refusal}; use 'newton' or 'lbfgs'")
    if method == "em" and (model.lags != (1,) or model.terms):
        raise ValueError("method 'em' fits order 1 without covariates; use 'newton' or 'lbfgs'")
    if method != "em" and model.terms:
        raise ValueError(f"method {method!r} takes no covariates; use 'newton' or 'lbfgs'")
    if method != "em" and (model.layout.nonparametric or model.layout.arrivals.size > MOMENTS):
        raise ValueError(f"method {method!r} fits laws of up to {MOMENTS} parameters; use 'newton'")


def _checked_penalty(penalty: Any, model: Model, method: str) -> float | str:
    if penalty is None:
        return 0.0
    if not model.layout.nonparametric or method != "newton":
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
    alphas = itertools.compress(model.names, model.layout.survival)
    if sum(checked.get(name, 0.0) for name in alphas) > 1 + 1e-12:
        raise ValueError(f"the values of alpha in {argument} sum to more than 1")
    return checked
