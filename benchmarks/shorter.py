"""Try other node-wise residuals, in search of shorter intervals that still cover.

python benchmarks/shorter.py --data data

Each candidate lies between the calibrated least-squares residual (share 0) and the scaled
Lasso's own (share 1). The last picks its share from the design alone, in the spirit of Zhang
and Zhang (2014): it minimises the variance times one plus the squared bound on the bias.
"""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import Any
from unittest import mock

import numpy as np
from common import OTHERS, SEED, SPARSE, arguments, header, joined, row, study_design
from joblib import Parallel, delayed

import classo_sm as classo
from classo_sm.core.methods import nodewise
from classo_sm.core.tunings import TUNINGS
from classo_sm.core.tunings.levels import quantile_level

DESIGNS = [
    ("toeplitz", 100, 500),
    ("equicorrelated", 100, 500),
    *OTHERS,
    ("strong-confounders", 200, 200),
    ("strong-confounders", 100, 200),
]
CANDIDATES = {"Least squares": 0.0, "Share 0.25": 0.25, "Share 0.5": 0.5, "Bias bound": None}


def run(design: dict[str, Any], share: float | None, reps: int) -> str:
    regress = nodewise.regress

    def mixed(problem: Any, settings: Any, working: Any, factor: Any, x: Any) -> Any:
        refit = regress(problem, settings, working, factor, x)
        shrunken = regress(
            problem, replace(settings, tuning=TUNINGS["quantile"]), working, factor, x
        ).resid
        left, gap, chosen = refit.resid[:, 0], (shrunken - refit.resid)[:, 0], share
        if chosen is None:
            shares, level = np.linspace(0, 1, 51), quantile_level(problem)
            variance = (left @ left + shares**2 * (gap @ gap)) / (
                left @ left + shares * (gap @ x[:, 0])
            ) ** 2
            # Each removed control may be off by the outcome's penalty, in standard errors.
            bias = shares * 0.7 * level**2 * np.sqrt(left.size) * shrunken.std() / left.std()
            chosen = shares[np.argmin(variance * (1 + (bias * refit.sets[0].size) ** 2))]
        return replace(refit, resid=(left + chosen * gap)[:, None])

    with mock.patch.object(nodewise, "regress", mixed), warnings.catch_warnings():
        warnings.simplefilter("ignore", classo.ClassoWarning)
        table = classo.coverage_study(
            **design, **SPARSE, reps=reps, seed=SEED, n_jobs=1, progress=False
        )
    return f"{joined(table.coverage.min())}; {joined(table.width.mean())}"


if __name__ == "__main__":
    args = arguments(__doc__, ["widths"], reps=1000)
    header("Lowest coverage; mean width", "Design", "n × p", *CANDIDATES)
    for name, n, p in DESIGNS:
        if design := study_design(name, n, p, args.riboflavin):
            tasks = (delayed(run)(design, share, args.reps) for share in CANDIDATES.values())
            row(name, f"{n} × {p}", *Parallel(args.jobs)(tasks))
