"""Coverage of 95% intervals under the default options. Prints the tables of docs/calibration.md.

python benchmarks/calibration.py --data data
"""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd
from common import (
    OTHERS,
    PAPER,
    SEED,
    arguments,
    header,
    joined,
    median_width,
    row,
    study_design,
)
from published import PRINTED

import classo_sm as classo

HARDER = [("strong-confounders", 200, 200)]
MEASURES = ("Design", "n × p", "Coverage")


def study(name: str, n: int, p: int, **options: Any) -> pd.DataFrame | None:
    design = study_design(name, n, p, args.riboflavin)
    if design is None:
        return None
    table = classo.coverage_study(
        **{**design, **options}, reps=args.reps or 500, seed=SEED, n_jobs=args.jobs
    )
    table.attrs["label"] = name + (f" ({table.failed.max()} failed)" if table.failed.any() else "")
    table.attrs["size"] = f"{n} × {p}"
    return table


def measures(table: pd.DataFrame) -> list[str]:
    return [table.attrs["label"], table.attrs["size"], joined(table.coverage)]


def linear() -> None:
    header("Independent noise", *MEASURES, "Not sparse", "Width ratio", "RMSE ratio")
    rmse = {}
    for design in PAPER + OTHERS + HARDER:
        if (table := study(*design)) is not None:
            sparse = study(*design, tuning="calibrated")
            ratios = median_width(table) / median_width(sparse), table.rmse / sparse.rmse
            row(*measures(table), *(joined(x.mean(), 2) for x in (table.draws.dense, *ratios)))
            rmse.update({(*design, t): v for t, v in zip(table.target, table.rmse, strict=True)})
    ratios = [
        ours / PRINTED[key]
        for (d, n, p, target), ours in rmse.items()
        if (key := (d, n, p, "classo", target, "rmse")) in PRINTED
    ]
    mean = np.exp(np.log(ratios).mean())
    print(f"\nRMSE over the paper's, geometric mean of {len(ratios)} cells: {mean:.3f}")


def dependent() -> None:
    header("Dependent and unequal noise", "Design", "Option", "Coverage", "Mean width")
    for name, label, options in [
        ("unequal-variance", '`cov_type="nonrobust"`', {"cov_type": "nonrobust"}),
        ("unequal-variance", "None", {}),
        ("clusters", '`cov_type="nonrobust"`', {"cov_type": "nonrobust"}),
        ("clusters", '`cov_type="cluster"`', {"cov_type": "cluster"}),
        ("clusters", "`cluster=` alone (the jackknife)", {}),
        ("serial", '`cov_type="nonrobust"`', {"cov_type": "nonrobust"}),
        ("serial", '`cov_type="HAC"`', {}),
        ("serial", '`cov_type="HAC"`, 8 lags', {"cov_kwds": {"maxlags": 8}}),
    ]:
        table = study(name, 400, 200, **options)
        row(name, label, *(joined(table[column]) for column in ("coverage", "width")))
    for label, interval in (("the jackknife", "wald"), ("wild bootstrap", "bootstrap")):
        table = study("clusters", 100, 50, interval=interval)
        row("10 clusters, 100 × 50", label, joined(table.coverage), joined(table.width))


def joint() -> None:
    header("Joint bands over x1 to x10", "Design", "n × p", "All ten covered")
    targets = [f"x{j}" for j in range(1, 11)]
    for design in [("toeplitz", 500, 100), ("unequal-variance", 400, 200), ("clusters", 400, 200)]:
        table = study(*design, targets=targets, interval="joint")
        together = table.draws.groupby("rep").covered.all().mean()
        row(table.attrs["label"], table.attrs["size"], joined(together))


def models() -> None:
    def show(table: pd.DataFrame, interval: str) -> None:
        row(*measures(table), joined(table.draws.dense.mean(), 2), interval)

    header("Other models", *MEASURES, "Not sparse", "Interval")
    for name in ("logit", "probit", "poisson", "cox"):
        for size in ((500, 100), (400, 600)):
            show(study(name, *size), "Default")
    for name in ("instrument", "weak-instrument"):
        show(study(name, 300, 200, interval="wald"), "Wald")
        show(table := study(name, 300, 200), "Default")
    draws = table.draws
    outer = draws.truth.between(draws.ci_lower, draws.ci_upper).mean()
    print(
        f"\nWith the weak instrument, {np.isinf(draws.ci_upper).mean():.3f} of the default's "
        f"sets are unbounded, and their outer limits cover {outer:.3f}."
    )


def concave() -> None:
    header("MCP", *MEASURES, "RMSE over the Lasso's")
    for design in PAPER + OTHERS:
        if design[1] <= 200 and (table := study(*design, penalty_type="mcp")) is not None:
            row(*measures(table), joined(table.rmse / study(*design).rmse, 2))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (linear, dependent, joint, models, concave)}
    args = arguments(__doc__, list(parts))
    warnings.simplefilter("ignore", classo.ClassoWarning)  # failures are counted in the tables
    for part in args.parts:
        parts[part]()
