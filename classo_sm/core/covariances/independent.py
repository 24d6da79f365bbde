"""Covariances for independent rows: ``M = sum_i s_i s_i'``, each with its own ``s_i``."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from ..._typing import Floats
from ..families import Family
from .covariance import Covariance, Variance, from_rows
from .scores import Scores


class _Independent(Covariance):
    @abstractmethod
    def rows(self, scores: Scores) -> Floats: ...

    def terms(self, scores: Scores, bread: Floats) -> list[Floats]:
        return [self.rows(scores) @ bread.T]

    def summed(self, terms: Sequence[Floats], df: float) -> Variance:
        return from_rows(terms[0], df)

    def unbiased(self) -> Covariance:
        return HC2() if self.robust else self

    def sentence(self, family: Family, cluster_names: Sequence[str]) -> str:
        if self.robust:
            return f"Standard errors are robust to heteroskedasticity ({self.name})."
        return f"Standard errors assume {family.assumes}."


class Nonrobust(_Independent):
    """``s_i = x~_i sigma``."""

    name = "nonrobust"
    robust = False

    def rows(self, scores: Scores) -> Floats:
        return scores.rows_under_model()

    def t_by_default(self, family: Family) -> bool:
        return family.linear


class Plugin(Nonrobust):
    """The paper's ``Var(theta) = sigma^2 (X~'X~)^-1``. Other statistics get `Nonrobust`'s."""

    name = "plugin"
    instrument_refusal = (
        "takes the noise from a fit that ignores the instruments, so it does not apply. "
        "Use 'nonrobust' or a robust type."
    )

    def of_estimate(self, scores: Scores, bread: Floats, plugin_bread: Floats) -> Variance:
        return from_rows(scores.x_tilde @ plugin_bread.T, float(scores.dof.min()))

    def noise_variance(self, scores: Scores, sigma: float) -> float:
        return sigma**2

    def t_by_default(self, family: Family) -> bool:
        return False


class HC0(_Independent):
    """``s_i = x~_i r_i``."""

    name = "HC0"

    def rows(self, scores: Scores) -> Floats:
        return scores.rows()


class HC1(_Independent):
    """``s_i = x~_i r_i sqrt(n / dof)``."""

    name = "HC1"

    def rows(self, scores: Scores) -> Floats:
        return scores.rows() * np.sqrt(scores.resid.size / scores.dof)


class HC2(_Independent):
    """``s_i = x~_i r_i / sqrt(1 - h_i)``."""

    name = "HC2"

    def rows(self, scores: Scores) -> Floats:
        return scores.rows_by_leverage(0.5)


class HC3(_Independent):
    """``s_i = x~_i r_i / (1 - h_i)``: the jackknife."""

    name = "HC3"

    def rows(self, scores: Scores) -> Floats:
        rows = scores.rows_by_leverage(1.0)
        if self.effects_by_root and scores.effects:
            return rows * np.sqrt(np.maximum(1 - scores.effects.leverage, 0.0))[:, None]
        return rows
