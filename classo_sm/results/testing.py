"""The tests that results offer."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import OptionError
from ..fitting.options import flag
from . import hypotheses, inverting
from .attributes import Attributes


class Testing(Attributes):
    """The test methods of `Results`."""

    def t_test(self, r_matrix: Any, *, use_t: bool | None = None) -> Any:
        """Test linear hypotheses about the targets, one at a time.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As in statsmodels: ``"x3 = x7"``, a matrix R, or ``(R, q)``.
        use_t : bool, optional
            Overrides the fit's choice between t and the normal.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return hypotheses.t_test(self._record, r_matrix, self.use_t if use_t is None else use_t)

    def f_test(self, r_matrix: Any) -> Any:
        """Test linear hypotheses about the targets together, with an F statistic.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As for `t_test`, such as ``"x3 = 0, x7 = 0"``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return hypotheses.wald_test(self._record, r_matrix, use_f=True)

    def wald_test(self, r_matrix: Any, *, use_f: bool | None = None, scalar: bool = True) -> Any:
        """Test linear hypotheses together, with F or chi-squared as the fit uses t or not.

        Parameters
        ----------
        r_matrix : str, array or tuple
            As for `f_test`.
        use_f : bool, optional
            Overrides that choice.
        scalar : bool
            Taken for statsmodels' sake. It must be True.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        _require_scalar(scalar)
        return hypotheses.wald_test(self._record, r_matrix, self.use_t if use_f is None else use_f)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> Any:
        """Test each target term, such as a factor or a spline, as a whole.

        Parameters
        ----------
        skip_single : bool
            Leave out terms with one column.
        extra_constraints : list of (name, hypothesis), optional
            More rows for the table.
        combine_terms : list of str, optional
            For each, test together all the terms whose names contain it.
        scalar : bool
            Taken for statsmodels' sake. It must be True.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
        """
        _require_scalar(scalar)
        extra, combined = extra_constraints or (), combine_terms or ()
        return hypotheses.wald_test_terms(self._record, skip_single, extra, combined)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> Any:
        """Compare every pair of a target factor's levels.

        Parameters
        ----------
        term_name : str
            The factor, as the formula has it.
        method : str or list of str
            Adjustments for multiple testing, as statsmodels names them.
        alpha : float
            The level for rejection.
        factor_labels : list of str, optional
            Other names for the levels.

        Returns
        -------
        statsmodels.stats.contrast.MultiCompResult
            The table is its ``result_frame``.
        """
        record = self._record
        return hypotheses.t_test_pairwise(self, record, term_name, method, alpha, factor_labels)

    def score_test(self, value: float = 0.0, *, bootstrap: bool = False) -> pd.Series:
        """Test each target against a value, refitting everything else under that null.

        Parameters
        ----------
        value : float
            The coefficient under the null.
        bootstrap : bool
            Use a wild cluster bootstrap, which suits few clusters.

        Returns
        -------
        pandas.Series
            P-values. `conf_int` inverts these tests.
        """
        analysis = self._live()
        inverting.require_score(analysis, flag("bootstrap", bootstrap))
        if not (isinstance(value, int | float | np.number) and np.isfinite(value)):
            raise OptionError(f"value must be a finite number, not {value!r}.")
        pvalues = []
        with analysis.model.explaining(analysis.terms):
            for j, scale in enumerate(analysis.targets.scales):
                profile = analysis.profile(j)
                test = profile.bootstrap_pvalue if bootstrap else profile.pvalue
                pvalues.append(test(value * scale))
        return self._series(np.array(pvalues))


def _require_scalar(scalar: bool) -> None:
    if not scalar:
        raise OptionError("The statistic is always a scalar here. Leave scalar= out.")
