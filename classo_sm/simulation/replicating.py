"""Run the replications of a coverage study, and sum them up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.random import Generator

from ..core.inference.fieller import hull
from ..core.methods import method_label
from ..docstrings import documented
from ..exceptions import DataError, quietly, warn
from ..model import assumption
from ..model.analysis import Analysis, analyse
from ..model.model import Model
from ..options.options import Options
from ..postestimation.score import accepted, require_score
from ..regression.results import results_of
from ..results.printing.tables import PrintedFrame
from . import plots

DRAWN = [
    "rep",
    "method",
    "target",
    "estimate",
    "ci_lower",
    "ci_upper",
    "covered",
    "dense",
    "doubted",
    "failure",
]


class Sampler(Protocol):
    @property
    def truth(self) -> pd.Series: ...

    def draw(self, rng: Generator) -> Any:
        """Return one sample, in the form that `model` takes."""

    def model(self, sample: Any, names: list[str], options: Options) -> Model: ...


@dataclass(frozen=True, kw_only=True)
class Study:
    sampler: Sampler
    fits: list[list[str]]  # the targets of each fit
    options: list[Options]  # for each method
    interval: str | None
    alpha: float
    check: bool
    seed: int


class CoverageStudy(PrintedFrame):
    """A data frame with a row for each target and method, from `coverage_study`.

    Attributes
    ----------
    draws : pandas.DataFrame
        A row for each replication, method and target. Its ``dense`` marks the fits that took the
        dense weights.
    """

    _metadata = ["draws"]
    draws: pd.DataFrame

    def _printed(self) -> pd.DataFrame:
        frame = super()._printed()
        return frame.assign(method=frame["method"].map(method_label)) if "method" in self else frame

    @documented()
    def plot(self, ax: Any = None) -> Any:
        """Return a figure of the methods' sampling distributions around the truth.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which its ``savefig`` writes to a file.

        Examples
        --------
        >>> figure = classo.coverage_study("toeplitz", reps=20, p=50).plot()
        """
        return plots.sampling_distributions(self.draws, ax)


def replicate(study: Study, reps: Sequence[int]) -> list[tuple]:
    rows = []
    with quietly():
        for rep in reps:
            sample = study.sampler.draw(np.random.default_rng([study.seed, rep]))
            for names in study.fits:
                model = None
                for options in study.options:
                    try:
                        model = model or study.sampler.model(sample, names, options)
                        found = _judge(analyse(model, options), study)
                    except DataError as error:
                        found = [(np.nan, np.nan, np.nan, False, False, False, str(error))] * len(
                            names
                        )
                    pairs = zip(names, found, strict=True)
                    rows += [(rep, options.method, name, *rest) for name, rest in pairs]
    return rows


def _judge(analysis: Analysis, study: Study) -> list[tuple]:
    if not analysis.fit.converged:
        raise DataError("The fit did not converge.")
    if study.interval in ("score", "bootstrap"):
        bootstrap = study.interval == "bootstrap"
        require_score(analysis, bootstrap)
        sets = [accepted(analysis, j, study.alpha, bootstrap) for j in range(len(analysis.names))]
    else:
        res = results_of(analysis)
        method = "wald" if study.interval == "wald" else None
        limits = res.conf_int(
            study.alpha, method=method, joint=study.interval == "joint"
        ).to_numpy()
        sets = [[(low, high)] for low, high in limits]
        for test in analysis.record.ratio_tests if study.interval is None else ():
            sets[test.position] = test.accepted(study.alpha)
    doubted = study.check and any(assumption.columns(analysis)["sparsity_doubted"])
    found = []
    for name, estimate, pieces in zip(analysis.names, analysis.params, sets, strict=True):
        covered = any(low <= study.sampler.truth[name] <= high for low, high in pieces)
        dense = not analysis.fit.assumes_sparsity
        found.append((estimate, *hull(pieces), covered, dense, doubted, ""))
    return found


def tabulate(draws: pd.DataFrame, study: Study) -> CoverageStudy:
    failures = draws.pop("failure")
    failures = failures[failures != ""]
    if len(failures) == len(draws):
        raise DataError(f"Every fit failed. The first said: {failures.iloc[0]}")
    if len(failures):
        warn(f"{len(failures)} fit(s) failed, and count as misses. One said: {failures.iloc[0]}")
    draws.insert(3, "truth", study.sampler.truth[draws["target"]].to_numpy())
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
            if study.check:
                measures["doubted"] = part["doubted"]
                measures["silent_miss"] = ~(part["covered"] | part["doubted"])
            row = {"target": target, "method": method, "truth": study.sampler.truth[target]}
            for name, values in measures.items():
                row[name] = values.mean()
                row[f"{name}_se"] = np.inf if np.isinf(row[name]) else values.astype(float).sem()
            row["rmse"] = np.sqrt(row["rmse"])
            row["rmse_se"] /= 2 * row["rmse"] or 1.0
            rows.append({**row, "reps": len(part), "failed": len(part) - len(errors)})
    table = CoverageStudy(rows)
    table.draws = draws if study.check else draws.drop(columns="doubted")
    return table
