"""Measure a fit, and its controls' strengths, for the check of unmeasured confounding."""

from __future__ import annotations

import numpy as np

from ..._typing import Floats, Ints
from ...core.covariances.independent import Nonrobust
from ...core.covariances.whitened import WhitenedScores
from ...core.methods.nodewise import union
from ...core.problem.unpenalised import Unpenalised
from ...exceptions import DataError, FormulaError, did_you_mean
from ...formula.varying import blocks_of
from ...model.analysis import Analysis
from ...model.model import interruptible
from ..prediction.errors import rebuilt, target_columns
from .confounding import Finding


@interruptible
def finding(analysis: Analysis, j: int) -> Finding:
    fit = analysis.fit
    classical, dof = Nonrobust().sandwich(fit.scores, fit.bread).matrix[j, j], fit.scores.dof[j]
    if not (fit.converged and classical > 0 and dof > 1):
        raise DataError("The fit is exact, or did not converge, so no confounder can be weighed.")
    return Finding(
        estimate=float(analysis.params[j]),
        error=float(analysis.bse[j]),
        spread=float(np.sqrt(classical * dof) / analysis.targets.scales[j]),
        dof=float(dof),
        df=float(analysis.reference.df[j]),
    )


class Benchmarks:
    """Least squares on the controls in use, with and without one that is named."""

    def __init__(self, analysis: Analysis, j: int) -> None:
        self._analysis, self._design = analysis, rebuilt(analysis)
        design, encoder = self._design, analysis.model.encoder
        targets = target_columns(design, analysis.terms)
        offset = 0.0 if design.offset is None else design.offset
        self._pair = np.column_stack([targets[:, j], design.endog - offset])
        self._free = np.hstack([design.unpenalised, np.delete(targets, j, axis=1)])
        # Each column answers to its own name, and to the variable that it alone reads.
        own = np.arange(encoder.columns.size)
        blocks = [block for block, _ in blocks_of(encoder, own)]
        reads = [{name for part in block for name in part.factor.reads} for block in blocks]
        reads = [x if len(x) == 1 else set() for x in reads]
        of_columns = reads[: own.size] + [set()] * (len(design.column_names) - own.size)
        self._controls = [
            x | {name} for x, name in zip(of_columns, design.column_names, strict=True)
        ]
        of_targets = [
            of_columns[t.basis[0]] | {t.name, name} for t in analysis.terms for name in t.names
        ]
        del of_targets[j]
        pairs = zip(reads[own.size :], design.unpenalised_names, strict=True)
        self._names = [x | {name} for x, name in pairs] + of_targets

    def shares(self, name: str) -> tuple[float, float]:
        """Return the partial R-squared of the target, and of the outcome, with a control."""
        analysis, design = self._analysis, self._design
        controls = np.setdiff1d(np.arange(len(self._controls)), analysis.targets.basis)
        named = np.array([k for k in controls.tolist() if name in self._controls[k]], np.int64)
        among_free = np.array([name in names for names in self._names], bool)
        effects = [x.codes for x in design.absorbed if x.name != name]
        if not (named.size or among_free.any() or len(effects) < len(design.absorbed)):
            known = set().union(*self._names, *(self._controls[k] for k in controls.tolist()))
            raise FormulaError(
                f"The benchmark {name!r} is not a control.{did_you_mean(name, known)}"
            )
        scores, used = (
            analysis.fit.scores,
            union([analysis.fit.selected, *analysis.fit.nodewise.sets]),
        )
        if isinstance(scores, WhitenedScores) and scores.whitening.is_least_squares:
            used = analysis.targets.controls
        others = design.dense(np.setdiff1d(used, named))
        ones = np.ones((len(others), int(bool(design.absorbed) and not effects)))
        without = self._left(np.hstack([ones, self._free[:, ~among_free], others]), effects)
        every = np.hstack([self._free, others, design.dense(named)])
        with_it = self._left(every, [x.codes for x in design.absorbed])
        of_target, of_outcome = np.clip(1 - with_it / without, 0.0, None)
        return float(of_target), float(of_outcome)

    def _left(self, columns: Floats, effects: list[Ints]) -> Floats:
        """Return the sums of squares left of the target, and of the outcome given the target."""
        pair = np.array(self._pair, order="F")
        Unpenalised(columns, effects, self._design.weights).remove(pair)
        (dd, dy), (_, yy) = pair.T @ pair
        return np.array([dd, yy - dy**2 / dd])
