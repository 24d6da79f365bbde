"""Give each term left of the bar its turn as the target."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np

from .. import parallel
from .._typing import Bools, Floats, Ints
from ..core.covariances import Covariance
from ..core.covariances.effective import t_quantile
from ..core.methods import Estimator, Fit
from ..core.methods.dense.allowance import Allowance
from ..core.problem.problem import Targets
from ..design import TargetTerm
from ..exceptions import ClassoWarning, ConvergenceWarning, DataError, listing, warn
from ..model import describing, notes
from ..model.analysis import Analysis, analyse
from ..model.matched_sets import refuse_for_matched_sets
from ..model.model import Model
from ..options.options import Options
from ..results.controls_entry import NOT_SPARSE, SPARSE
from ..results.records import Setup
from . import sweep

_WORK = 20_000_000  # rows times columns times targets in a chunk that is fitted one by one
LEVEL, _POWER = 0.05, 0.8  # at which a scan says what it could have found
_CHUNK = 8  # the most targets in such a chunk
_Finish = Callable[[Targets], Fit] | None  # the rest of a fit whose X~ a sweep has found


class ColumnTest(NamedTuple):
    estimate: float = np.nan
    error: float = np.nan
    df: float = np.nan  # infinite for the normal
    scores: Floats | None = None
    reason: str = ""
    caution: str = ""
    converged: bool = True
    firth: bool = False
    penalty: float = np.nan
    allowance: Allowance | None = None

    @property
    def dense(self) -> bool:
        """Whether it does without sparsity."""
        return self.allowance is not None and not self.allowance.assumes_sparsity

    @property
    def price(self) -> float:
        return float(self.allowance.price) if self.allowance else np.nan


@dataclass(frozen=True, kw_only=True)
class ScanRecord:
    """A scan, in the user's units. A row that could not be tested has NaN and a reason."""

    setup: Setup
    names: Annotated[list[str], "d"]
    params: Annotated[Floats, "d"]
    bse: Annotated[Floats, "d"]
    df: Annotated[Floats, "d"]  # as for a fit
    reasons: Annotated[list[str], "d"]  # empty for a row that was tested
    cautions: Annotated[list[str], "d"]  # what a single fit would have warned of; mostly empty
    columns: int  # targets and controls together
    dense: Annotated[Bools | None, "d"] = None  # None in a file that does not say


class Scan:
    """A finished scan, which can still fit any one of its terms in full."""

    def __init__(
        self,
        model: Model,
        options: Options,
        n_jobs: int | None,
        progress: bool | None,
        penalty_multiple: float = 1.0,
    ) -> None:
        self.model = model
        self.options = options
        self.n_jobs = n_jobs
        self.progress = progress
        if model.matched:
            refuse_for_matched_sets(options)
        terms = model.design.terms
        z = model.problem.regressors
        settings = options.settings(True, penalty_multiple)
        covariance = options.covariance(model.design)
        start = model.start(settings)
        penalty, sigma = (start.solution.penalty, start.sigma) if start else (0.0, 0.0)
        rows = parallel.run(
            fit_terms,
            (model.light(), options, penalty_multiple),
            range(len(terms)),
            chunk=chunk_size(model.estimator(settings)),
            unit=" targets",
            prefer="threads",
            n_jobs=n_jobs,
            progress=progress,
        )
        if own := [row.penalty for row in rows if np.isfinite(row.penalty)]:
            penalty = float(np.median(own))  # only double selection's differ between targets
        names = [name for term in terms for name in term.names]
        self.scores = [row.scores for row in rows if row.scores is not None]
        self._warnings = _tally(names, rows)
        tested = [row for row in rows if not row.reason]
        said = _assumption(tested) if settings.penalised else []
        first = [text for text, _ in self._warnings]
        if corrected := sum(row.firth for row in rows):
            said.append(f"{corrected:,} estimate(s) have Firth's correction.")
        self.record = ScanRecord(
            setup=describing.of_regression(
                model,
                settings,
                covariance,
                terms,
                penalty=penalty,
                sigma=sigma,
                first=first,
                last=said,
            ),
            names=names,
            params=np.array([row.estimate for row in rows]),
            bse=np.array([row.error for row in rows]),
            df=np.array([row.df for row in rows]),
            dense=np.array([row.dense for row in rows]),
            reasons=[row.reason for row in rows],
            cautions=[row.caution for row in rows],
            columns=z.width,
        )

    def give_warnings(self) -> None:
        for text, category in self._warnings:
            warn(text, category)

    def what_was_missed(self) -> str:
        """Say how large an effect Holm's method could have found in a typical column."""
        record, problem = self.record, self.model.problem
        # A number's effect is that of one standard deviation, and a level's is its own.
        spreads = [
            problem.scales[term.basis[0]] if term.basis.size == 1 else 1.0
            for term in self.model.design.terms
            for _ in term.names
        ]
        tested = record.df > 0
        df = record.df[tested]
        errors = t_quantile(df, _POWER) - t_quantile(df, LEVEL / 2 / tested.sum())
        size = np.median(errors * (record.bse * spreads)[tested])
        what = problem.family.predictor_label.format("the outcome")
        if problem.family.linear:
            what += f" (whose own is {np.sqrt(np.mean(problem.y**2)):.3g})"
        return (
            f"No column passes Holm's method at {LEVEL}. To be found {_POWER:.0%} of the time, one "
            f"standard deviation of a typical column would have to move {what} by {size:.3g}. "
            "Smaller effects are not ruled out."
        )

    def with_penalties_times(self, multiple: float) -> Scan:
        return Scan(self.model, self.options, self.n_jobs, self.progress, multiple)

    def analysis(self, term: TargetTerm) -> Analysis:
        return analyse(self.model, self.options, [term])


def _assumption(tested: list[ColumnTest]) -> list[str]:
    """Return a scan's line on how the other columns entered each test."""
    prices = [row.price for row in tested if not row.dense]
    if not tested:
        return []
    if all(row.allowance and row.allowance.least_squares == 1 for row in tested):
        return [f"{NOT_SPARSE}: each test adjusts for every other column, by least squares."]
    if not prices:
        return [
            f"{NOT_SPARSE}: in each test, the columns that the Lasso found large were fitted "
            "freely, and the rest entered as random effects that may confound."
        ]
    said = f"{SPARSE}."
    if len(prices) < len(tested):
        said = (
            f"{len(prices):,} of the {len(tested):,} tests assume that only a few of the controls "
            "matter (sparsity), and the rest allow for many small effects: see assumes_sparsity."
        )
    if np.isfinite(price := np.median(prices)):
        said += f" Without that assumption, a typical interval would be {price:.1f} times as wide."
    return [said]


def _tally(names: list[str], rows: list[ColumnTest]) -> list[notes.Caution]:
    """Say once, for the whole scan, what single fits would each have said."""
    kinds = (
        (
            [bool(r.reason) and r.converged for r in rows],
            "could not be tested",
            "reason",
            ClassoWarning,
        ),
        ([not r.converged for r in rows], "did not converge", "reason", ConvergenceWarning),
        (
            [bool(r.caution) for r in rows],
            "call for caution",
            "caution",
            ClassoWarning,
        ),
    )
    said: list[notes.Caution] = []
    for marks, what, where, category in kinds:
        if found := [repr(name) for name, mark in zip(names, marks, strict=True) if mark]:
            text = f"{len(found):,} column(s) {what}: {listing(found)}."
            said.append((f"{text} See {where!r} in summary_frame().", category))
    return said


def chunk_size(estimator: Estimator) -> int:
    """Return the number of terms to give `fit_terms` at a time."""
    if sweep.applies(estimator):
        return sweep.most_targets(estimator)
    z = estimator.problem.regressors
    most = 1 if estimator.settings.tuning.slow else _CHUNK
    return int(np.clip(_WORK // (z.nobs * z.width), 1, most))


def fit_terms(shared: tuple[Model, Options, float], positions: Sequence[int]) -> list[ColumnTest]:
    model, options, multiple = shared
    problem = model.problem
    terms = [model.design.terms[j] for j in positions]
    estimator = model.estimator(options.settings(True, multiple))
    covariance = options.covariance(model.design)
    singles = {int(t.basis[0]): t for t in terms if t.basis.size == 1}
    quick = {}

    def swept(which: Ints) -> Iterator[list[ColumnTest] | None]:
        if sweep.solves(estimator):
            for j, found in zip(which, sweep.sweep(estimator, which, notes.FLAT), strict=True):
                row = found and _quick_row(model, singles[j], found, covariance)
                yield [row] if row else None
            return
        for j, finish in zip(which, sweep.directed(estimator, which), strict=True):
            plain = finish and singles[j].coding[0, 0] > 0 and problem.mixing is None
            yield _fit_term(model, options, singles[j], multiple, finish) if plain else None

    if sweep.applies(estimator):
        columns = np.array(list(singles), np.int64)
        plain = np.isfinite(problem.penalty_factor[columns]) | np.isin(columns, problem.barred)
        plain &= ~problem.spanned[columns]
        plain &= ~np.isin(columns, problem.original[problem.duplicates]) & (problem.dof > 1)
        if (which := columns[plain]).size:
            quick = model.interruptibly(lambda: dict(zip(which, swept(which), strict=True)))
    rows = []
    for term in terms:
        rows += quick.get(term.basis[0]) or _fit_term(model, options, term, multiple)
    return rows


def _quick_row(
    model: Model, term: TargetTerm, found: sweep.Answer, covariance: Covariance
) -> ColumnTest | None:
    """Return None if the variance needs a word of warning."""
    cov = covariance.of_estimate(found.scores, found.bread, found.plugin_bread)
    df = covariance.reference(found.scores, found.bread, cov).df[0]
    if cov.repaired or df == 0:
        return None
    scale = model.problem.scales[term.basis[0]] * term.coding[0, 0]
    return ColumnTest(
        estimate=found.theta / scale,
        error=cov.matrix[0, 0] ** 0.5 / abs(scale),
        df=df,
        scores=cov.rows[:, 0] * np.sign(scale),
        allowance=found.allowance,
    )


def attempt(
    model: Model, options: Options, term: TargetTerm, multiple: float, finish: _Finish = None
) -> Analysis | ColumnTest:
    """Fit one term in full; or return the row that says why it has no test."""
    try:
        with model.explaining([term]):
            solved = (targets := model.targets([term]), finish(targets)) if finish else None
        analysis = analyse(model, options, [term], penalty_multiple=multiple, solved=solved)
    except DataError as error:
        return ColumnTest(reason=str(error))
    if not analysis.fit.converged:
        return ColumnTest(reason=notes.unconverged(analysis.settings), converged=False)
    return analysis


def _fit_term(
    model: Model, options: Options, term: TargetTerm, multiple: float, finish: _Finish = None
) -> list[ColumnTest]:
    if isinstance(analysis := attempt(model, options, term, multiple, finish), ColumnTest):
        return [analysis] * len(term.names)
    said = [text for text, _ in analysis.cautions()]
    df = np.where(analysis.withheld, 0.0, analysis.reference.df)
    return [
        ColumnTest(
            estimate=estimate,
            error=error,
            df=own_df,
            scores=scores,
            reason="" if own_df else " ".join(said),
            caution=" ".join(said) if own_df else "",
            penalty=analysis.fit.penalty,
            firth=analysis.fit.solution.firth,
            allowance=analysis.fit.allowance,
        )
        for estimate, error, scores, own_df in zip(
            analysis.params, analysis.bse, analysis.variance.rows.T, df, strict=True
        )
    ]
