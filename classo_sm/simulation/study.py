"""Measure coverage, bias and width by simulation."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from .. import parallel
from ..core.families import Family
from ..exceptions import ClassoWarning, DataError, OptionError, did_you_mean, warn
from ..fitting.analysis import Analysis
from ..fitting.checking import choice, flag, number, whole
from ..fitting.diagnostics import diagnose
from ..fitting.model import Model
from ..fitting.options import Options, family_named
from ..formula import Source
from ..formula.table import as_frame, spell
from ..results.fit import results_of
from ..results.inverting import hull, require_score
from ..results.tables import CoverageStudy
from .designs import scenario

_DRAWN = [
    "rep",
    "method",
    "target",
    "estimate",
    "ci_lower",
    "ci_upper",
    "covered",
    "doubted",
    "failure",
]


@dataclass(frozen=True)
class _OwnDesign:
    """The user's regressors, fixed or drawn afresh, with a simulated outcome in front."""

    regressors: pd.DataFrame | Callable[[Generator], Any]
    family: Family
    sigma: float

    def draw(self, rng: Generator, truth: pd.Series) -> pd.DataFrame:
        frame = self.regressors
        frame = (as_frame(frame(rng)) if callable(frame) else frame).copy(deep=False)
        truth = truth[truth != 0]
        linear = frame[truth.index].to_numpy(float, na_value=np.nan) @ truth.to_numpy()
        noise = self.sigma * rng.standard_normal(len(frame))
        y = self.family.draw(rng, np.nan_to_num(linear), noise)
        frame.insert(0, _unused_name(frame), np.where(np.isnan(linear), np.nan, y))
        return frame


@dataclass(frozen=True, kw_only=True)
class _Plan:
    draw: Callable[[Generator, pd.Series], pd.DataFrame]
    truth: pd.Series
    fits: list[list[str]]  # the targets of each fit
    options: list[Options]  # for each method
    interval: str
    alpha: float
    check: bool
    seed: int


def coverage_study(
    design: Any = "toeplitz",
    coef: Mapping[str, float] | Sequence[float] | None = None,
    targets: str | Sequence[str] | None = None,
    methods: str | Sequence[str] = ("classo",),
    reps: int = 200,
    seed: int = 0,
    *,
    n: int | None = None,
    p: int | None = None,
    family: str | None = None,
    sigma: float | None = None,
    together: bool = True,
    interval: str = "wald",
    alpha: float = 0.05,
    check_sparsity: bool = False,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> CoverageStudy:
    """Simulate outcomes with known coefficients, and see how often the intervals cover.

    Parameters
    ----------
    design : str, data frame or callable
        A named design (see `make_sparse_regression`); your own regressors, held fixed and
        without the outcome; or a function that takes a NumPy generator and returns regressors.
    coef : mapping or sequence, optional
        The true coefficients by name, or of the first numeric columns in order. The rest are
        zero. A named design has its own.
    targets : str or sequence of str, optional
        Numeric columns. Every other column is a penalised control. A named design has its own.
    methods : str or sequence of str
        Values of `ols`'s ``method``. All see the same draws.
    reps : int
        The number of replications.
    seed : int
        Fixes every draw, whatever the number of workers.
    n, p : int, optional
        Another size for a named design.
    family : {"gaussian", "logit", "probit", "poisson"}, optional
        The outcome's distribution, for your own regressors; Gaussian by default.
    sigma : float, optional
        The standard deviation of its independent noise, for your own regressors; 1 by default.
    together : bool
        Fit the targets together, or one at a time.
    interval : {"wald", "score", "bootstrap", "joint"}
        Which of `Results.conf_int`'s intervals to judge. A score set in pieces covers only if
        one of them holds the truth.
    alpha : float
        One minus the confidence level.
    check_sparsity : bool
        Add ``doubted``, how often the summary doubts sparsity for any target of the fit, and
        ``silent_miss``, how often the interval misses without that note. This is slower.
    n_jobs : int, optional
        The number of worker processes. By default, what ``joblib.parallel_config`` says.
    progress : bool, optional
        Show a progress bar. By default, only for a long study in a terminal or notebook.
    **options
        Options of `ols`. A design with dependent noise, or an instrument, brings those that
        suit it, unless you name others.

    Returns
    -------
    CoverageStudy
        A data frame with ``target``, ``method``, ``truth``; ``coverage``, ``bias``, ``rmse``
        and ``width``, each with its Monte Carlo error in a column ending ``_se``; ``reps``;
        and ``failed``, the fits that were refused or did not converge, which count as misses.

    Examples
    --------
    >>> import classo_sm as classo
    >>> table = classo.coverage_study("toeplitz", methods=["classo", "up"], reps=50, p=100)
    >>> coverage = table.set_index(["target", "method"])["coverage"]
    >>> bool(coverage["x3", "classo"] > 0.85 > coverage["x3", "up"])
    True
    """
    draw: Callable[[Generator, pd.Series], pd.DataFrame]
    if isinstance(design, str):
        _refuse(family=family, sigma=sigma, why="a named design has its own noise")
        recipe = scenario(design, n, p)
        draw, truth = recipe.draw, recipe.truth()
        targets = recipe.targets if targets is None else targets
        instrumented = recipe.strength is not None
        base = Options(family=family_named(recipe.family), instrumented=instrumented)
        base = base.changed(recipe.options)
    else:
        _refuse(n=n, p=p, why="your own regressors have their own size")
        if coef is None or targets is None:
            raise OptionError("With your own regressors, give coef={name: value} and targets=.")
        regressors = design if callable(design) else as_frame(design)
        sample = as_frame(design(np.random.default_rng(seed))) if callable(design) else regressors
        truth = pd.Series(0.0, index=sample.select_dtypes("number").columns)
        base = Options(family=family_named(family or "gaussian"))
        if not base.family.linear:
            _refuse(sigma=sigma, why="the family sets the noise")
        spread = 1.0 if sigma is None else number("sigma", sigma)
        draw = _OwnDesign(regressors, base.family, spread).draw
    truth = truth if coef is None else _true_coefficients(coef, truth.index)
    names = _known([targets] if isinstance(targets, str) else targets, truth.index, "targets")
    if "method" in options:
        raise OptionError("Name the methods with methods=, as in methods=['classo', 'ds'].")
    chosen = dict.fromkeys([methods] if isinstance(methods, str) else methods)
    if not (chosen and names):
        raise OptionError("Name at least one target and one method.")
    plan = _Plan(
        draw=draw,
        truth=truth,
        fits=[names] if flag("together", together) else [[name] for name in names],
        options=[base.changed({**options, "method": method}) for method in chosen],
        interval=choice("interval", interval, ("wald", "score", "bootstrap", "joint")),
        alpha=number("alpha", alpha, below=1.0),
        check=flag("check_sparsity", check_sparsity),
        seed=whole("seed", seed, 0),
    )
    rows = parallel.run(
        _replicate,
        plan,
        range(whole("reps", reps, 2)),
        chunk=10,
        unit=" replications",
        prefer="processes",
        n_jobs=n_jobs,
        progress=progress,
    )
    return _tabulate(pd.DataFrame(rows, columns=_DRAWN), plan)


def _refuse(why: str, **given: Any) -> None:
    for name, value in given.items():
        if value is not None:
            raise OptionError(f"{name}= does not apply: {why}. Leave it out.")


def _known(names: Any, columns: pd.Index, option: str) -> list[str]:
    for name in names:
        if name not in columns:
            raise OptionError(
                f"{option} names {name!r}, which is not a numeric regressor."
                + did_you_mean(str(name), columns)
            )
    return list(dict.fromkeys(names))


def _true_coefficients(coef: Any, columns: pd.Index) -> pd.Series:
    if not isinstance(coef, Mapping | pd.Series):
        if np.ndim(coef) != 1 or len(coef) > len(columns):
            raise OptionError(f"coef must map names to values, or list {len(columns)} at most.")
        coef = dict(zip(columns, coef, strict=False))
    given = pd.to_numeric(pd.Series(coef, dtype=object), errors="coerce").astype(float)
    _known(given.index, columns, "coef")
    if not np.isfinite(given).all():
        raise OptionError("Every value in coef must be a finite number.")
    return given.reindex(columns, fill_value=0.0)


def _unused_name(frame: pd.DataFrame) -> str:
    name = "y"
    while name in frame.columns:
        name += "_"
    return name


def _replicate(plan: _Plan, reps: Sequence[int]) -> list[tuple]:
    rows = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ClassoWarning)
        for rep in reps:
            frame = plan.draw(np.random.default_rng([plan.seed, rep]), plan.truth)
            for names in plan.fits:
                formula = f"{frame.columns[0]} ~ {' + '.join(map(spell, names))} | ."
                model = None
                for options in plan.options:
                    try:
                        model = model or Model(Source(formula, frame), options)
                        found = _judge(Analysis(model, options), plan)
                    except DataError as error:
                        found = [(np.nan, np.nan, np.nan, False, False, str(error))] * len(names)
                    pairs = zip(names, found, strict=True)
                    rows += [(rep, options.method, name, *rest) for name, rest in pairs]
    return rows


def _judge(analysis: Analysis, plan: _Plan) -> list[tuple]:
    if not analysis.fit.converged:
        raise DataError("The fit did not converge.")
    if plan.interval in ("score", "bootstrap"):
        bootstrap = plan.interval == "bootstrap"
        require_score(analysis, bootstrap)
        sets = [analysis.accepted(j, plan.alpha, bootstrap) for j in range(len(analysis.names))]
    else:
        res = results_of(analysis)
        limits = res.conf_int(plan.alpha, joint=plan.interval == "joint").to_numpy()
        sets = [[(low, high)] for low, high in limits]
    doubted = plan.check and any(diagnose(analysis).table["sparsity_doubted"])
    found = []
    for name, estimate, pieces in zip(analysis.names, analysis.params, sets, strict=True):
        covered = any(low <= plan.truth[name] <= high for low, high in pieces)
        found.append((estimate, *hull(pieces), covered, doubted, ""))
    return found


def _tabulate(draws: pd.DataFrame, plan: _Plan) -> CoverageStudy:
    failures = draws.pop("failure")
    failures = failures[failures != ""]
    if len(failures) == len(draws):
        raise DataError(f"Every fit failed. The first said: {failures.iloc[0]}")
    if len(failures):
        warn(f"{len(failures)} fit(s) failed, and count as misses. One said: {failures.iloc[0]}")
    draws.insert(3, "truth", plan.truth[draws["target"]].to_numpy())
    rows = []
    for target in draws["target"].unique():
        for method, part in draws[draws["target"] == target].groupby("method", sort=False):
            errors = (part["estimate"] - part["truth"]).dropna()
            measures = {
                "coverage": part["covered"],
                "bias": errors,
                "rmse": errors**2,
                "width": (part["ci_upper"] - part["ci_lower"]).dropna(),
            }
            if plan.check:
                measures["doubted"] = part["doubted"]
                measures["silent_miss"] = ~(part["covered"] | part["doubted"])
            row = {"target": target, "method": method, "truth": plan.truth[target]}
            for name, values in measures.items():
                row[name] = values.mean()
                row[f"{name}_se"] = np.inf if np.isinf(row[name]) else values.astype(float).sem()
            row["rmse"] = np.sqrt(row["rmse"])
            row["rmse_se"] /= 2 * row["rmse"] or 1.0
            rows.append({**row, "reps": len(part), "failed": len(part) - len(errors)})
    table = CoverageStudy(rows)
    table.draws = draws if plan.check else draws.drop(columns="doubted")
    return table
