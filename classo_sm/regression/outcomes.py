"""One regression for each of several outcomes, with their joint covariance."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment

from ..core.covariances.independent import HC0
from ..core.covariances.stacked import Layer
from ..core.inference import multitest
from ..docstrings import documented, examples
from ..exceptions import DataError, listing
from ..formula.outcomes import Outcome
from ..formula.varying import all_terms
from ..model.analysis import Analysis, analyse
from ..model.model import Model
from ..model.together import together
from ..options.options import Options
from ..plots import intervals
from ..postestimation.effects import plots as effect_plots
from ..results import hypotheses
from ..results.stacks import SavedStack, Stack, naming, stacked
from .refits import Refits
from .results import results_of


@dataclass(frozen=True, kw_only=True)
class SavedOutcomes(SavedStack):
    horizons: Annotated[list[int] | None, "parts"]  # if the outcomes are one range of leads
    first_target: str


def _models(outcomes: Sequence[Outcome], options: Options) -> Iterator[Model]:
    """Yield each one's. Those with the same rows share their columns, and what is found of them."""
    family, built = options.family, dict[bytes, Model]()
    reads = {name for outcome in outcomes for name in outcome.factor.reads}
    for outcome in outcomes:
        if (model := built.get(rows := outcome.known.tobytes())) and not outcome.doubtful:
            yield model.with_outcome(outcome)
            continue
        model = Model(outcome.source, options)
        design = model.design
        # Rows and reference levels that the outcome separates are set aside.
        separates = family.edges and (design.absorbed or not design.has_bar)
        is_its_own = family.censored or separates or design.searchable or options.corrects_lags
        if not (is_its_own or all_terms(model.encoder, reads)):
            model.problem, built[rows] = replace(model.problem, of_targets={}), model
        yield model


def fit_outcomes(
    formula: str, outcomes: Sequence[Outcome], options: Options, check: Callable[[Model], None]
) -> OutcomesResults:
    """Return the results. ``check`` sees each model before it is fitted."""
    models, analyses = _models(outcomes, options), {}
    for outcome in outcomes:
        with naming(repr(outcome.factor.text)):
            model = next(models)
            check(model)
            analyses[outcome.factor.text] = analyse(model, options)
    horizons = [x.horizon for x in outcomes if x.horizon is not None]
    return _joined(formula, analyses, horizons if len(set(horizons)) == len(outcomes) else None)


def _layer(analysis: Analysis, part: Any, rows: Any) -> Layer:
    fit, covariance, resid = analysis.fit, analysis.covariance, None
    if not covariance.robust and analysis.options.family.linear:
        resid = fit.scores.resid
    elif not covariance.robust:  # the model says nothing of two outcomes together
        covariance = HC0()
    terms = [x / analysis.targets.scales for x in covariance.terms(fit.scores, fit.bread)]
    return Layer(rows, terms, part._record.cov, part._record.supports, resid)


def _refuse_other_baselines(analyses: dict[str, Analysis]) -> None:
    """Refuse outcomes whose coefficients would share a name, but not a meaning."""
    (first, usual), *others = ((label, x.model.design.baselines) for label, x in analyses.items())
    for label, own in others:
        if own != usual:
            raise DataError(
                f"The coefficients of {first!r} are measured against {listing(usual)}, and those "
                f"of {label!r} against {listing(own)}, since the rows that they use have other "
                "levels. Name a reference level that all have, as in relevel(g, ref='b'), or fit "
                "each outcome by itself."
            )


def _joined(
    formula: str, analyses: dict[str, Analysis], horizons: list[int] | None
) -> OutcomesResults:
    _refuse_other_baselines(analyses)
    for label, analysis in analyses.items():
        analysis.give_warnings(f"For {label!r}: ")
    parts, fits = {label: results_of(x) for label, x in analyses.items()}, list(analyses.values())
    first, design = fits[0], fits[0].model.design
    rows, whole, nobs = together(
        first.model.source,
        first.options,
        [x.model.design for x in fits],
        [x.covariance for x in fits],
    )
    record = stacked(
        parts,
        "{}:{}".format,
        list(map(_layer, fits, parts.values(), rows)),
        whole,
        formula=formula,
        endog_name=formula.partition("~")[0].strip(),
        nobs=nobs,
        dropped=design.kept.size - design.outside - nobs,
    )
    term = next((x for x in design.terms if x.name == design.first_written), design.terms[0])
    saved = SavedOutcomes(fit=record, parts=[], horizons=horizons, first_target=term.names[0])
    return OutcomesResults(saved, list(parts.values()))


class OutcomesResults(Refits, Stack):
    """A row for each outcome and target, named as in ``"y1:d"``. ``res["y1"]`` is one's own."""

    _kind, _part = "outcomes", "outcome"
    _saved_as = SavedOutcomes
    _saved: SavedOutcomes

    def _refitted(self, changes: dict[str, Any], env: EvalEnvironment) -> OutcomesResults:
        first, formula = self._parts[0]._live(env), self._setup.formula
        options = first.options.changed(changes, first.model.form)
        analyses = {}
        for label, part in zip(self._record.labels, self._parts, strict=True):
            with naming(repr(label)):
                analyses[label] = part._live(env).with_options(options, env)
        return _joined(formula, analyses, self._saved.horizons)

    @documented(examples.OUTCOMES)
    def plot(self, alpha: float = 0.05, ax: Any = None, *, target: str | None = None) -> Any:
        """Return a figure of the estimates; or for a range of leads, of the impulse response.

        Parameters
        ----------
        target : str, optional
            The one to draw. By default that is all, or for an impulse response the first.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which its ``savefig`` writes to a file.

        Examples
        --------
        >>> figure = res.plot()
        """
        horizons, record = self._saved.horizons, self._record
        if horizons is None and target is None:
            return super().plot(alpha, ax)
        target = target or self._saved.first_target
        at = np.cumsum([0, *(part._params.size for part in self._parts[:-1])])
        at += [hypotheses.position(part._record, target) for part in self._parts]
        table = self.summary_frame(alpha).iloc[at].copy()
        if horizons is None:
            ratios = self._ratios(alpha)
            if ratios is None:
                return intervals.estimates(table, alpha, ax)
            return intervals.forest(ratios.iloc[at], ratios._label, alpha, ax)
        root = multitest.root_of(np.nan_to_num(record.cov[np.ix_(at, at)]))
        single = multitest.joint_alpha(root, alpha, self._setup.seed, self._df[at])
        table[["joint_lower", "joint_upper"]] = self.conf_int(single).iloc[at].to_numpy()
        table.index = pd.Index(horizons)
        return effect_plots.response(table, f"Response to {target}", alpha, ax)
