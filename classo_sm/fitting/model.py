"""The standardised data of one formula, shared by every fit on them."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from patsy import EvalEnvironment

from ..core.estimators import Estimator
from ..core.failure import Failure
from ..core.families import FAMILIES
from ..core.problem import Targets, prepare
from ..core.settings import Settings
from ..core.unpenalised import Unpenalised
from ..design import Design, TargetTerm
from ..exceptions import DataError, OptionError, listing
from ..formula import Source, build_design, recluster
from .appended import Appended
from .options import DATA_OPTIONS, Options


class Model:
    """A design and its standardised problem. Fitting never changes one."""

    def __init__(
        self,
        source: Source,
        options: Options,
        *,
        scan: bool = False,
        appended: Appended | None = None,
    ) -> None:
        self.source, self.options, self.scan, self.appended = source, options, scan, appended
        if appended and not (options.always is None and options.absorb is None):
            raise OptionError("always= and absorb= name columns. Use a formula and a data frame.")
        design, self.encoder = build_design(
            source,
            scan=scan,
            binary=options.kind == "logit",
            cluster=options.cluster,
            **{name: getattr(options, name) for name in DATA_OPTIONS},
        )
        if appended:
            design = appended.extend(design)
        if design.instruments is not None and design.terms[0].name == "Intercept":
            # With no bar the intercept is a target, and it is its own instrument.
            ones = np.ones((design.endog.size, 1))
            design = replace(design, instruments=np.hstack([ones, design.instruments]))
        _check_outcome(design, options.kind)
        # The columns are standardised in place, so the design must not go on offering them.
        self.design = replace(design, columns=None)
        family = FAMILIES.get(options.kind)
        dispersion = 1.0 if design.weights is None else 1.0 / design.weights.mean()
        factors = [grouping.codes for grouping in design.absorbed]
        with self.explaining(design.terms):
            self.problem = prepare(
                design.endog,
                design.columns,
                Unpenalised(design.unpenalised, factors, design.weights),
                instruments=design.instruments,
                family=family,
                offset=design.offset,
                dispersion=dispersion if family else None,
                folds=_folds(design),
            )
        self._estimators: dict[Settings, Estimator] = {}

    def under(self, options: Options, env: EvalEnvironment | None = None) -> Model:
        """Return the model for other options: this one, whenever the data stay the same."""
        if options.same_data(self.options):
            if options.same_clusters(self.options):
                return self
            clusters = recluster(self.source, self.design, self.encoder, options.cluster)
            if clusters is not None:
                other = copy.copy(self)
                other.options, other.design = options, replace(self.design, clusters=clusters)
                other.problem = replace(self.problem, folds=_folds(other.design))
                other._estimators = {k: v for k, v in self._estimators.items() if k.tuning != "cv"}
                return other
        return Model(self.source.with_env(env), options, scan=self.scan, appended=self.appended)

    def estimator(self, settings: Settings) -> Estimator:
        return self._estimators.setdefault(settings, Estimator(self.problem, settings))

    def targets(self, terms: Sequence[TargetTerm]) -> Targets:
        return self.problem.targets([(term.basis, term.coding, term.group) for term in terms])

    @contextmanager
    def explaining(self, terms: Sequence[TargetTerm]) -> Iterator[None]:
        """Turn a failure of the core into an error that names the columns."""
        try:
            yield
        except Failure as failure:
            design, names = self.design, [name for term in terms for name in term.names]
            message = failure.template.format(
                targets=listing([repr(names[j]) for j in failure.targets]),
                controls=listing([repr(design.column_names[j]) for j in failure.controls]),
                outcome=repr(design.endog_name),
                instruments=listing([repr(name) for name in design.instrument_names]),
            )
            raise DataError(message) from None


def _folds(design: Design) -> np.ndarray | None:
    """Return the clusters to keep whole in cross-validation: of two sets, the coarser."""
    return min(design.clusters, key=lambda c: c.size).codes if design.clusters else None


def _check_outcome(design: Design, kind: str) -> None:
    y, name = design.endog, design.endog_name
    if y.size < 2:
        raise DataError(f"Too few rows: only {y.size} can be used. A fit needs more.")
    if kind == "logit" and (odd := y[(y != 0) & (y != 1)]).size:
        raise DataError(
            f"A logit needs a binary outcome, but {name!r} has the value {odd[0]:g}. Recode it "
            "as 0 and 1, or write a condition such as 'I(y > 0) ~ ...'."
        )
    if kind == "poisson" and y.min() < 0:
        raise DataError(
            f"A Poisson model needs counts, but {name!r} has the negative value {y.min():g}. "
            "Correct those rows, or use classo.ols."
        )
