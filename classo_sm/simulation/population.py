"""A large table taken as a population: samples are its rows, drawn with replacement.

The columns are coded once, from the whole table, so a coefficient means the same in every sample.
The truth is the fit on every control, in all the rows.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.random import Generator

from .._typing import Ints
from ..design import Design, rows_of
from ..exceptions import DataError, OptionError
from ..formula import Source
from ..model.analysis import analyse
from ..model.matched_sets import with_matched_sets
from ..model.model import Model, design_of
from ..options.options import NO_BAR_METHOD, Options

_ROWS_PER_COLUMN = 2  # with fewer, the fit on every control is no truth to aim at


class Population:
    def __init__(self, source: Source, options: Options, n: int) -> None:
        if options.randomized:
            raise OptionError(
                "Rows drawn at random would break a trial's strata and arms. Leave randomized= out."
            )
        if options.corrects_lags and design_of(source, options)[0].lagged.size:
            raise OptionError(
                "A study needs a truth, and beside the units' effects a lagged outcome biases the "
                "fit on all the rows. Leave one of them out."
            )
        options = options.changed({"method": NO_BAR_METHOD})
        design = with_matched_sets(design_of(source, options)[0], options.family)
        if design.searchable:
            raise OptionError(
                "A study needs a truth, and s() among the controls has none. Write the curves "
                "out, as in ns(age, df=4)."
            )
        rows, columns = design.columns.shape
        if rows < _ROWS_PER_COLUMN * columns:
            raise DataError(
                f"The table has {rows:,} complete rows for {columns:,} columns, too few to be a "
                "population. Leave formula= out, and simulate the outcome with coef= and targets=."
            )
        if design.sampling_strata:
            raise OptionError("Samples are drawn with no strata. Leave sampling_strata= out.")
        if options.time and not design.clusters:
            raise OptionError("Rows drawn at random are no series. Leave time= out.")
        if len(design.clusters) > 1:
            raise OptionError("Whole clusters are drawn, so name one set of them: the coarser.")
        self.n, self.design = n, replace(design, columns=np.ascontiguousarray(design.columns))
        whole = Model(source, options)
        fitted = analyse(whole, options)
        if not fitted.fit.converged:
            raise DataError("The fit on all the rows did not converge. Use fewer controls.")
        self.truth = pd.Series(fitted.params, fitted.names)
        # Workers need neither the user's frame nor the standardised population.
        self._model = whole
        whole.source = Source(source.formula, source.frame.iloc[:0])
        del whole.problem, whole._estimators

    @cached_property
    def _members(self) -> tuple[Ints, list[Ints]]:
        """Each cluster's size, and its rows."""
        codes = self.design.clusters[0].codes
        sizes = np.bincount(codes)
        return sizes, np.split(np.argsort(codes, kind="stable"), np.cumsum(sizes)[:-1])

    def draw(self, rng: Generator) -> Design:
        design = self.design
        if not design.clusters:
            return rows_of(design, rng.integers(design.endog.size, size=self.n), None)
        sizes, members = self._members
        drawn = rng.integers(sizes.size, size=max(round(self.n / sizes.mean()), 2))
        rows = np.concatenate([members[g] for g in drawn])
        return rows_of(design, rows, np.repeat(np.arange(drawn.size), sizes[drawn]))

    def model(self, sample: Design, names: list[str], options: Options) -> Model:
        return self._model.with_design(replace(sample, columns=np.array(sample.columns, order="F")))
