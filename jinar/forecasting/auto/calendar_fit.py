"""The coefficients of `Effects`: rounds of the regression, between which the priors are learnt."""

import dataclasses

import numpy as np
from jaxtyping import Bool

from jinar.data.covariates.terms import NO_EXPOSURE
from jinar.data.panel import Panel
from jinar.forecasting.auto import shrinkage
from jinar.forecasting.auto.design import DAYS
from jinar.forecasting.auto.effects import Effects
from jinar.forecasting.auto.regression import ByColumn, Evidence, Prior, Regression
from jinar.forecasting.auto.timeline import Timeline, counts_at, rows_at

LONGEST = 2**15  # steps of a series that are learnt from
_ROUNDS = 5
_ABSENT = shrinkage.SCALES[0] ** 2  # the variance of an effect that is not there
_FEW = 10.0  # the information below which an estimate is far from normal
_TREND_DOUBT = 4.0  # a trend must be twice as plain as any other effect, since few last


def learnt(effects: Effects, sample: Panel) -> tuple[Effects, ByColumn]:
    """With the mean and the shares that the `sample` suggests; and its series' coefficients."""
    fit = _Fit(dataclasses.replace(effects, shares=effects.shares.copy()), sample, learning=True)
    found, prior = fit.run()
    return dataclasses.replace(
        fit.effects, mean=prior.mean + prior.of_panel(found - prior.mean)
    ), found


def coefficients(effects: Effects, panel: Panel) -> ByColumn:
    """Each series' own, given the panel's."""
    return _Fit(effects, panel, learning=False).run()[0]


class _Fit:
    """When `learning`, the panel's coefficients are unknown too, and `effects.shares` is updated."""

    def __init__(self, effects: Effects, panel: Panel, learning: bool) -> None:
        self.effects, self.learning = effects, learning
        self.regression = _regression(effects, panel)
        self.real = ~effects.by_column("placebo")
        self.allowed = self.real & self._repeated()

    def run(self) -> tuple[ByColumn, Prior]:
        mean, series = self.effects.mean, len(self.allowed)
        first = self.real * self.effects.by_column("scale") ** 2 + _ABSENT
        differ = self.allowed * (series > 1 or not self.learning)
        differ = differ / np.where(self.effects.by_column("recent"), 400, 16)
        prior = Prior(mean, differ * first + _ABSENT, first if self.learning else None)
        found = np.tile(mean, (series, 1))
        for number in range(_ROUNDS):
            found, evidence = self.regression.round(found, prior)
            if 0 < number < _ROUNDS - 1:
                prior = self._prior(prior, found, evidence)
            # The level would take over a smooth effect that was shrunk early, and keep it.
            if prior.panel_variance is not None and number < _ROUNDS - 2:
                np.copyto(prior.panel_variance, first, where=self.effects.by_column("smooth"))
        return found, prior

    def _prior(self, prior: Prior, found: ByColumn, evidence: Evidence) -> Prior:
        """The one that the `evidence` at the coefficients `found` suggests."""
        score, information = evidence.score, evidence.information + 1e-30
        estimates, doubt = found + score / information, self._doubt(score, information, 1.0)
        centre, apart, panel_variance = prior.mean, np.ones(1), None
        if self.learning:
            weights = information / (1 + information * prior.variance)
            total = weights.sum(axis=0, keepdims=True)
            # A series that weighs much in the centre tells little of how far others lie from it.
            centre, apart = (weights * estimates).sum(axis=0) / total, 1 - weights / total
            # Shocks that the series share do not average out, as their own errors do.
            sums = score.sum(axis=0, keepdims=True), information.sum(axis=0, keepdims=True)
            shared = self._doubt(*sums, max(evidence.overlap, 1.0))
            precision = self.real / (1 / total + (shared - 1) / sums[1])
            variance = self._variances(centre**2, precision, of_panel=True)
            panel_variance = (variance * precision / total)[0] + _ABSENT

        precision = self.allowed * (apart > 0.05) * information / doubt
        variance = self._variances((estimates - centre) ** 2 / apart.clip(0.05), precision, False)
        return Prior(prior.mean, (precision > 1e-20) * variance / doubt + _ABSENT, panel_variance)

    def _variances(self, squares: ByColumn, precision: ByColumn, of_panel: bool) -> ByColumn:
        """Those of the priors, for estimates with these `squares` and this `precision`."""
        result = np.empty_like(precision)
        for shares, (block, span) in zip(self.effects.shares, self.effects.spans, strict=True):
            likelihood = shrinkage.likelihoods(squares[:, span], precision[:, span], block.peaks)
            if of_panel:
                shares = shrinkage.learnt_shares(likelihood, block.usual_shares(of_panel))
            elif self.learning:
                shares[:] = shrinkage.learnt_shares(likelihood, block.usual_shares(of_panel))
            result[:, span] = shrinkage.variances(likelihood, shares, precision[:, span])
        return result

    def _doubt(self, score: ByColumn, information: ByColumn, least: float) -> ByColumn:
        """By how much each column's information is overstated.

        A wave that is no season can look like one, but then shows as much in the placebos. And a
        few sales on one day of the year look more like a peak than they should.
        """
        doubt, feigned = np.full(score.shape, least), {}
        for block, span in self.effects.spans:
            if block.placebo:
                sizes = np.abs(score[:, span]) / np.sqrt(information[:, span])
                feigned[block.effect] = np.pi / 2 * sizes.mean(axis=1, keepdims=True) ** 2
        for block, span in self.effects.spans:
            if block.smooth:
                doubt[:, span] = np.maximum(feigned[block.effect], least)
                doubt[:, span] *= _TREND_DOUBT if block.effect == "trend" else 1.0
            elif block.peaks or block.recent:
                usual = information[:, span]
                if block.effect != "holidays":  # whose columns differ in how often they come
                    usual = usual.mean(axis=1, keepdims=True)
                doubt[:, span] *= 1 + _FEW / usual.clip(1e-3)
        return doubt

    def _repeated(self) -> Bool[np.ndarray, "series columns"]:
        """Whether a series has seen enough of each long cycle to differ from the panel in it."""
        lengths = [
            0.0
            if block.effect not in ("month", "year") and not block.effect.isdigit()
            else float(DAYS.get(block.effect, block.effect))
            for block, _ in self.effects.spans
        ]
        seen = self.regression.number * (self.effects.design.step or 1.0)
        return seen >= 1.4 * np.repeat(lengths, [block.size for block, _ in self.effects.spans])


def _regression(effects: Effects, panel: Panel) -> Regression:
    steps = np.arange(-min(panel.lengths.max(), LONGEST), 0)
    timeline, counts = Timeline.of(panel, steps), counts_at(panel, steps)
    exposure, x = effects.given(panel.columns, rows_at(panel, steps))
    # Zeros before a first positive count are an item that was not yet launched.
    used = (counts >= 0) & (exposure > NO_EXPOSURE) & np.logical_or.accumulate(counts > 0, axis=1)
    length = max((DAYS.get(str(own)) or int(own) for own in effects.design.cycles), default=0.0)
    cycle = int(np.sum(timeline.times < timeline.times[0] + length - 0.5))
    logs = np.broadcast_to(np.log(exposure), counts.shape)
    logs = logs - logs.sum(1, where=used, keepdims=True) / used.sum(1, keepdims=True).clip(1)
    return Regression(
        timeline.spread(counts, used, -1.0),
        timeline.spread(logs, used),
        timeline.spread(np.broadcast_to(x, (*counts.shape, x.shape[2])), used),
        effects.design.matrix(timeline.times, timeline.step),
        cycle,
    )
