"""Marginal effects, which move a variable through every term that uses it.

With ``eta_i`` a row's linear predictor at the point of evaluation, and ``s_i`` its slope in the
variable, an effect is the average of

    phi(eta_i) s_i              for a derivative, times x_i for an elasticity in x
    psi(eta1_i) - psi(eta0_i)   for a change of level

``psi`` is the mean, or for an elasticity in y its logarithm, and ``phi`` is psi's derivative.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np

from ..._typing import Floats
from ...core.tolerances import REPRODUCED
from ...exceptions import DataError, OptionError
from ...formula.varying import Values
from ...model.analysis import Analysis
from .variables import Counterfactuals, MarginVariable, level_label

POINTS = ("overall", "mean", "median", "zero")
METHODS = ("dydx", "eyex", "dyex", "eydx")
_ZERO_MEAN = "An elasticity needs a fitted mean that is never 0. Use method='dydx'."


@dataclass(frozen=True, kw_only=True)
class Request:
    at: str = "overall"
    method: str = "dydx"
    atexog: Mapping[Any, Any] | None = None
    dummy: bool | None = None  # None: a change of level for a factor, and otherwise a derivative


@dataclass(frozen=True, kw_only=True)
class MarginsRecord:
    names: Annotated[list[str], "margins"]
    params: Annotated[Floats, "margins"]
    bse: Annotated[Floats, "margins"]
    df: Annotated[Floats, "margins"]  # of t; infinite for the normal
    notes: list[str]
    changes: Sequence[str] = ()  # the names of those that are a change of level, and no derivative


class _Effect(NamedTuple):
    name: str
    value: float
    direct: Floats  # its gradient in the coefficients, with the fitted rows' predictors held still
    by_row: Floats  # its gradient in those predictors
    is_change: bool = False


def marginal_effects(analysis: Analysis, request: Request) -> MarginsRecord:
    counterfactuals = Counterfactuals(analysis, analysis.fit.predictive)
    variables = counterfactuals.variables()
    if not variables:
        raise OptionError("The model has only an intercept, so it has no marginal effects.")
    point = _Point(counterfactuals, variables, request)
    found = [(variable, x) for variable in variables for x in point.effects(variable)]
    names, values, direct, by_row, _ = zip(*(x for _, x in found), strict=True)
    if not np.isfinite(values).all():
        raise DataError(_ZERO_MEAN)
    variance, reference = counterfactuals.variance(np.column_stack(direct), np.column_stack(by_row))
    penalised = {
        variable: counterfactuals.penalised_notes(_reads(variable)) for variable in variables
    }
    df = np.where([bool(penalised[variable]) for variable, _ in found], 0.0, reference.df)
    said = dict.fromkeys(text for texts in penalised.values() for text in texts)
    return MarginsRecord(
        names=list(names),
        params=np.array(values),
        bse=np.sqrt(np.diag(variance.matrix)),
        df=df if analysis.fit.converged else df * np.nan,
        notes=[
            *_held_still(counterfactuals, variables),
            *said,
            *analysis.why_untested(reference.df, names),
        ],
        changes=[x.name for _, x in found if x.is_change],
    )


def _reads(variable: MarginVariable) -> Sequence[str]:
    return [variable.column] if variable.column else variable.factors[0].reads


def _held_still(counterfactuals: Counterfactuals, variables: list[MarginVariable]) -> Iterator[str]:
    for variable in variables:
        follow = variable.levels is not None and variable.column is not None
        names = () if follow else _reads(variable)
        others = {
            x.text
            for name in names
            for x in counterfactuals.rows.readers(name)
            if x not in variable.factors
        }
        if others:
            held = ", ".join(map(repr, sorted(others)))
            yield f"As {variable.name!r} moves, {held} is held fixed."


class _Point:
    """Where the effects are evaluated: at every row, or at one typical row."""

    def __init__(
        self, counterfactuals: Counterfactuals, variables: list[MarginVariable], request: Request
    ) -> None:
        self._counterfactuals, self._request, rows = counterfactuals, request, counterfactuals.rows
        self._settings: dict[str, Any] = {}
        self._values: Values = {}
        if request.at != "overall":
            if counterfactuals.analysis.model.appended and request.at != "mean":
                raise OptionError(f"at={request.at!r} needs a formula. With arrays, use 'mean'.")
            self._values = {x: self._typical(values) for x, values in rows.fitted.items()}
            self._values = {x: values for x, values in self._values.items() if values is not None}
            for variable in variables:
                if variable.column and variable.levels is None:
                    column = rows.column(variable.column).to_numpy(float)[:, None]
                    self._settings[variable.column] = self._typical(column)[0, 0]
                    self._values |= rows.at(self._settings, variable.factors)
        given = {self._variable(key): value for key, value in (request.atexog or {}).items()}
        self._settings |= given
        self._values |= rows.at(self._settings, {x for name in given for x in rows.readers(name)})
        self._base = counterfactuals.matrix(self._values)

    def _variable(self, key: Any) -> str:
        """Return the column that a key names.

        As in statsmodels, a number counts the coefficients.
        """
        names = self._counterfactuals.analysis.names
        counted = isinstance(key, int | np.integer) and 0 <= key < len(names)
        return self._counterfactuals.settable(names[key] if counted else key)

    def _typical(self, values: np.ndarray) -> Any:
        """Return a factor's values at the point.

        At the mean, a factor's levels keep their shares: the rows are averaged later.
        """
        at, shares = self._request.at, self._counterfactuals.shares
        if values.ndim == 1:
            counts = np.bincount(values)
            most = int(counts.argmax()) if at == "median" and 2 * counts.max() > values.size else 0
            return None if at == "mean" else np.full(values.size, most)
        centre = shares @ values if at == "mean" else np.median(values, axis=0) * (at == "median")
        return np.broadcast_to(centre, values.shape)

    def _pooled(self, values: Floats) -> Floats:
        if self._request.at == "overall":
            return values
        return np.broadcast_to(self._counterfactuals.shares @ values, values.shape)

    def _response(self, matrix: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return how the rows differ from those fitted, and there psi and its two derivatives."""
        counterfactuals, analysis = self._counterfactuals, self._counterfactuals.analysis
        moved, family = self._pooled(matrix - counterfactuals.fitted), analysis.options.family
        assert analysis.rows.linear is not None
        eta = self._pooled(analysis.rows.linear) + moved @ counterfactuals.coef
        mean, (first, second) = family.mean(eta), family.mean_derivatives(eta)
        if not self._request.method.startswith("ey"):
            return moved, mean, first, second
        # The predictor is a difference of large terms, so a mean of 0 comes out only nearly so.
        rounding = REPRODUCED * np.abs(analysis.rows.linear).max()
        if (np.abs(mean) <= rounding * np.abs(first)).any():
            raise DataError(_ZERO_MEAN)
        with np.errstate(all="ignore"):
            return moved, np.log(np.abs(mean)), first / mean, second / mean - (first / mean) ** 2

    def effects(self, variable: MarginVariable) -> Iterator[_Effect]:
        counterfactuals, rows = self._counterfactuals, self._counterfactuals.rows
        current = {**rows.fitted, **self._values}
        if variable.levels is not None:
            first, codes = (
                counterfactuals.reference_code(variable.factors[0]),
                current[variable.factors[0]],
            )
            levels = range(len(variable.levels))
            low = counterfactuals.matrix(
                self._values, counterfactuals.at_level(variable, first, self._settings)
            )
            for code in (x for x in levels if x != first):
                high = counterfactuals.matrix(
                    self._values, counterfactuals.at_level(variable, code, self._settings)
                )
                label = level_label(variable, code)
                if self._request.dummy is not False and not self._request.method.endswith("ex"):
                    yield self._change(label, low, high)
                else:
                    yield self._slope(label, high - low, 1.0 * (codes == code))
            return
        (factor, *_), name = variable.factors, variable.column
        x = rows.fitted[factor][:, 0] if name is None else rows.column(name).to_numpy(float)
        if self._request.dummy and np.array_equal(np.unique(x), [0, 1]):
            ends = (
                {factor: np.full((x.size, 1), v)}
                if name is None
                else rows.at({**self._settings, name: v}, rows.readers(name))
                for v in (0, 1)
            )
            yield self._change(
                variable.name, *(counterfactuals.matrix(self._values, end) for end in ends)
            )
            return
        change = np.zeros(self._base.shape)
        for one in variable.factors:
            slope = 1.0 if name is None else rows.slope(one, name, self._settings)
            if slope is None:
                raise DataError(
                    f"{one.text!r} jumps at the point chosen, so it has no slope there."
                )
            change += rows.derivative(current, one, np.broadcast_to(slope, current[one].shape))
        at = current[factor][:, 0] if name is None else self._settings.get(name, x)
        yield self._slope(variable.name, change, np.broadcast_to(at, x.shape))

    def _slope(self, name: str, change: Floats, x: Floats) -> _Effect:
        moved, _, phi, curvature = self._response(self._base)
        change, weights = self._pooled(change), self._counterfactuals.shares
        if self._request.method.endswith("ex"):
            weights = weights * self._pooled(x)
        slopes = change @ self._counterfactuals.coef
        by_row = weights * curvature * slopes
        return _Effect(
            name, weights @ (phi * slopes), (weights * phi) @ change + by_row @ moved, by_row
        )

    def _change(self, name: str, low: Floats, high: Floats) -> _Effect:
        shares = self._counterfactuals.shares
        (moved0, psi0, phi0, _), (moved1, psi1, phi1, _) = map(self._response, (low, high))
        direct = (shares * phi1) @ moved1 - (shares * phi0) @ moved0
        return _Effect(name, shares @ (psi1 - psi0), direct, shares * (phi1 - phi0), True)
