"""Run the replications of a coverage study, and sum them up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd
from numpy.random import Generator

from ..core.inference.fieller import hull
from ..exceptions import DataError, quietly, warn
from ..fitting import assumption
from ..fitting.analysis import Analysis
from ..fitting.model import Model
from ..fitting.options import Options
from ..results.fit import results_of
from ..results.inverting import require_score
from ..results.tables import CoverageStudy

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
class Plan:
    sampler: Sampler
    fits: list[list[str]]  # the targets of each fit
    options: list[Options]  # for each method
    interval: str | None
    alpha: float
    check: bool
    seed: int


def replicate(plan: Plan, reps: Sequence[int]) -> list[tuple]:
    rows = []
    with quietly():
        for rep in reps:
            sample = plan.sampler.draw(np.random.default_rng([plan.seed, rep]))
            for names in plan.fits:
                model = None
                for options in plan.options:
                    try:
                        model = model or plan.sampler.model(sample, names, options)
                        found = _judge(Analysis(model, options), plan)
                    except DataError as error:
                        found = [(np.nan, np.nan, np.nan, False, False, False, str(error))] * len(
                            names
                        )
                    pairs = zip(names, found, strict=True)
                    rows += [(rep, options.method, name, *rest) for name, rest in pairs]
    return rows


def _judge(analysis: Analysis, plan: Plan) -> list[tuple]:
    if not analysis.fit.converged:
        raise DataError("The fit did not converge.")
    if plan.interval in ("score", "bootstrap"):
        bootstrap = plan.interval == "bootstrap"
        require_score(analysis, bootstrap)
        sets = [analysis.accepted(j, plan.alpha, bootstrap) for j in range(len(analysis.names))]
    else:
        res = results_of(analysis)
        method = "wald" if plan.interval == "wald" else None
        limits = res.conf_int(plan.alpha, method=method, joint=plan.interval == "joint").to_numpy()
        sets = [[(low, high)] for low, high in limits]
        if plan.interval is None and (test := analysis.record.ratio_test):
            sets[test.position] = test.accepted(plan.alpha)
    doubted = plan.check and any(assumption.columns(analysis)["sparsity_doubted"])
    found = []
    for name, estimate, pieces in zip(analysis.names, analysis.params, sets, strict=True):
        covered = any(low <= plan.sampler.truth[name] <= high for low, high in pieces)
        found.append((estimate, *hull(pieces), covered, analysis.fit.dense, doubted, ""))
    return found


def tabulate(draws: pd.DataFrame, plan: Plan) -> CoverageStudy:
    failures = draws.pop("failure")
    failures = failures[failures != ""]
    if len(failures) == len(draws):
        raise DataError(f"Every fit failed. The first said: {failures.iloc[0]}")
    if len(failures):
        warn(f"{len(failures)} fit(s) failed, and count as misses. One said: {failures.iloc[0]}")
    draws.insert(3, "truth", plan.sampler.truth[draws["target"]].to_numpy())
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
            row = {"target": target, "method": method, "truth": plan.sampler.truth[target]}
            for name, values in measures.items():
                row[name] = values.mean()
                row[f"{name}_se"] = np.inf if np.isinf(row[name]) else values.astype(float).sem()
            row["rmse"] = np.sqrt(row["rmse"])
            row["rmse_se"] /= 2 * row["rmse"] or 1.0
            rows.append({**row, "reps": len(part), "failed": len(part) - len(errors)})
    table = CoverageStudy(rows)
    table.draws = draws if plan.check else draws.drop(columns="doubted")
    return table
