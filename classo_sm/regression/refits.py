"""Fit a regression again, under changed options."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeVar

from patsy import EvalEnvironment

from ..core.families import FAMILIES
from ..docstrings import documented, examples
from ..options.options import LINEAR, Options, own_options
from ..options.signatures import CALLER, UNCHANGED, Clusters, Column, Terms, given, other_keywords
from ..results.records import Setup

Refitted = TypeVar("Refitted", bound="Refits")


class Refits:
    _setup: Setup

    @property
    def _options(self) -> list[str]:
        return own_options(FAMILIES[self._setup.family], self._setup.instrumented)

    def _refitted(self, changes: dict[str, Any], env: EvalEnvironment) -> Any:
        raise NotImplementedError

    @documented(examples.FIT)
    @other_keywords(Options(family=LINEAR).changed)
    def fit(
        self: Refitted,
        *,
        method: str = UNCHANGED,
        tuning: str | None = UNCHANGED,
        penalty: float | None = UNCHANGED,
        node_penalty: float | None = UNCHANGED,
        penalty_type: str = UNCHANGED,
        solver: str = UNCHANGED,
        schedule: float = UNCHANGED,
        maxiter: int = UNCHANGED,
        tol: float = UNCHANGED,
        seed: int = UNCHANGED,
        cov_type: str | None = UNCHANGED,
        cov_kwds: Mapping[str, Any] | None = UNCHANGED,
        use_t: bool | None = UNCHANGED,
        cluster: Clusters | None = UNCHANGED,
        sampling_strata: Column | None = UNCHANGED,
        time: str | None = UNCHANGED,
        panel: str | None = UNCHANGED,
        always: Terms | None = UNCHANGED,
        absorb: Terms | None = UNCHANGED,
        strata: Terms | None = UNCHANGED,
        ties: str = UNCHANGED,
        weights: Column | None = UNCHANGED,
        instruments: Terms | None = UNCHANGED,
        select_instruments: bool = UNCHANGED,
        firth: bool | None = UNCHANGED,
        offset: Column | None = UNCHANGED,
        exposure: Column | None = UNCHANGED,
        subset: Column | None = UNCHANGED,
        missing: str | None = UNCHANGED,
        randomized: bool | Terms = UNCHANGED,
    ) -> Refitted:
        """Return the results under changed options.

        An option that is not given stays as it was. Nothing is solved again when only the
        covariance changes, unless it names other clusters.

        Returns
        -------
        Results
            New results of the same kind. These are left as they were.

        Examples
        --------
        >>> res.fit(cov_type="HC1").cov_type
        'HC1'
        """
        if not (changes := given(locals())):
            return self
        return self._refitted(changes, EvalEnvironment.capture(CALLER))
