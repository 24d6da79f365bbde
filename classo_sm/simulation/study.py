"""Measure coverage, bias and width by simulation or by drawing real rows."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from patsy import EvalEnvironment

from .. import parallel
from ..core.families import Family
from ..docstrings import documented
from ..exceptions import OptionError, did_you_mean
from ..formula import Source
from ..formula.table import as_frame, spell
from ..model.model import Model
from ..options.checking import choice, flag, number, whole
from ..options.options import Options, family_named
from .designs import scenario
from .population import Population
from .replicating import DRAWN, CoverageStudy, Sampler, Study, replicate, tabulate

_POPULATION = "coverage_study(df, formula='y ~ x | .', n=300)"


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


@dataclass(frozen=True)
class _Simulated:
    """Frames with a simulated outcome in front. What is not a target is a control."""

    frame: Callable[[Generator, pd.Series], pd.DataFrame]
    truth: pd.Series

    def draw(self, rng: Generator) -> pd.DataFrame:
        return self.frame(rng, self.truth)

    def model(self, sample: pd.DataFrame, names: list[str], options: Options) -> Model:
        outcome = options.family.drawn_outcome.format(sample.columns[0])
        formula = f"{outcome} ~ {' + '.join(map(spell, names))} | ."
        return Model(Source(formula, sample), options)


@documented()
def coverage_study(
    design: Any = "toeplitz",
    coef: Mapping[str, float] | Sequence[float] | None = None,
    targets: str | Sequence[str] | None = None,
    methods: str | Sequence[str] = ("classo",),
    reps: int = 200,
    seed: int = 0,
    *,
    formula: str | None = None,
    n: int | None = None,
    p: int | None = None,
    family: str | None = None,
    sigma: float | None = None,
    together: bool = True,
    interval: str | None = None,
    alpha: float = 0.05,
    check_sparsity: bool = False,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> CoverageStudy:
    """See how often intervals cover: on simulated outcomes, or on rows drawn from a table.

    Parameters
    ----------
    design : str, data frame or callable
        A named design (see `make_sparse_regression`); your own regressors, held fixed and
        without the outcome; or a function that takes a NumPy generator and returns regressors.
        With ``formula``, a large table.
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
    formula : str, optional
        Take the table as a population, and simulate nothing. The truth is the fit on every
        control in all its rows, and each replication draws ``n`` rows with replacement; with
        ``cluster=``, as many whole clusters as hold ``n`` rows on average.
    n, p : int, optional
        Another size for a named design. With ``formula``, ``n`` is the sample size.
    family : {"gaussian", "logit", "probit", "poisson", "cox"}, optional
        The outcome's distribution, for your own regressors or table; Gaussian by default.
    sigma : float, optional
        The standard deviation of its independent noise, for your own regressors; 1 by default.
    together : bool
        Fit the targets together, or one at a time.
    interval : {"wald", "score", "bootstrap", "joint"}, optional
        Which of `Results.conf_int`'s to judge, if not its default. A set in pieces covers only if
        one of them holds the truth.
    check_sparsity : bool
        Add ``doubted``, how often `Results.diagnostics` doubts sparsity for any target of the fit,
        and ``silent_miss``, how often the interval misses without that doubt.
    n_jobs : int, optional
        The number of worker processes. By default, what ``joblib.parallel_config`` says.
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
    >>> table = classo.coverage_study("toeplitz", methods=["classo", "up"], reps=50, p=100)
    >>> coverage = table.set_index(["target", "method"])["coverage"]
    >>> bool(coverage["x3", "classo"] > 0.85 > coverage["x3", "up"])
    True
    """
    if "method" in options:
        raise OptionError("Name the methods with methods=, as in methods=['classo', 'ds'].")
    sampler: Sampler
    if formula is None:
        sampler, base, names = _simulated(design, coef, targets, seed, n, p, family, sigma)
    else:
        why = "with formula=, the table itself gives the outcome, the targets and the truth"
        _refuse(why, coef=coef, targets=targets, p=p, sigma=sigma, together=None if together else 0)
        if isinstance(design, str) or callable(design) or n is None:
            raise OptionError(f"With formula=, give a table and a sample size: {_POPULATION}.")
        instrumented = options.get("instruments") is not None
        base = Options(family=family_named(family or "gaussian"), instrumented=instrumented)
        source = Source(formula, design, EvalEnvironment.capture(1))
        sampler = Population(source, base.changed(options), whole("n", n, 2))
        names = list(sampler.truth.index)
    chosen = dict.fromkeys([methods] if isinstance(methods, str) else methods)
    if not (chosen and names):
        raise OptionError("Name at least one target and one method.")
    study = Study(
        sampler=sampler,
        fits=[names] if flag("together", together) else [[name] for name in names],
        options=[base.changed({**options, "method": method}) for method in chosen],
        interval=None
        if interval is None
        else choice("interval", interval, ("wald", "score", "bootstrap", "joint")),
        alpha=number("alpha", alpha, below=1.0),
        check=flag("check_sparsity", check_sparsity),
        seed=whole("seed", seed, 0),
    )
    rows = parallel.run(
        replicate,
        study,
        range(whole("reps", reps, 2)),
        chunk=10,
        unit=" replications",
        prefer="processes",
        n_jobs=n_jobs,
        progress=progress,
    )
    return tabulate(pd.DataFrame(rows, columns=DRAWN), study)


def _simulated(
    design: Any,
    coef: Any,
    targets: Any,
    seed: int,
    n: int | None,
    p: int | None,
    family: str | None,
    sigma: float | None,
) -> tuple[_Simulated, Options, list[str]]:
    """Return the samples of a named design or the user's own, its options, and its targets."""
    draw: Callable[[Generator, pd.Series], pd.DataFrame]
    if isinstance(design, str):
        if "~" in design:
            raise OptionError(f"The table comes first, and then the formula: {_POPULATION}.")
        _refuse(family=family, sigma=sigma, why="a named design has its own noise")
        recipe = scenario(design, n, p)
        draw, truth = recipe.draw, recipe.truth()
        targets = recipe.targets if targets is None else targets
        instrumented = recipe.strength is not None
        base = Options(family=family_named(recipe.family), instrumented=instrumented)
        base = base.changed(recipe.options)
    else:
        _refuse(n=n, p=p, why="without formula=, your own regressors have their own size")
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
    return _Simulated(draw, truth), base, names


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
