"""Run ``classo demo``: one fit on real data, and one where the truth is known."""

from __future__ import annotations

from argparse import Namespace

import pandas as pd

from ..postestimation.comparing import Comparison
from ..regression.api import ols
from ..simulation.designs import make_sparse_regression
from .console import Console

_REAL = """\
Each fit is compared with the de-sparsified Lasso.

1. Real data: a year's progression of diabetes in 442 patients, from Efron,
Hastie, Johnstone and Tibshirani (2004). The targets are body mass index and
blood pressure; the controls, 8 other centred measures and their 28 products.
"""
_SIMULATED = """
2. Simulated data: 100 rows and 500 correlated columns, of which 5 matter.
df = classo.make_sparse_regression(100, 500, design="toeplitz", seed=0)
"""


def run(args: Namespace, console: Console) -> None:
    from sklearn.datasets import load_diabetes

    measures, outcome = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
    console.show(_REAL)
    real = (measures - measures.mean()).assign(progression=outcome)
    _example(console, "progression ~ bmi + bp | .**2", real)

    console.show(_SIMULATED)
    simulated = make_sparse_regression(100, 500, design="toeplitz", seed=0)
    _example(console, "y ~ x3 + x7 | .", simulated)


def _example(console: Console, formula: str, data: pd.DataFrame) -> None:
    console.show(f'res = classo.ols("{formula}", data=df)\n\n')
    results = ols(formula, data)
    comparison = results.compare()
    if truth := data.attrs.get("coef"):
        labels = {name: f"{name} (true {truth.get(name, 0):g})" for name in results.params.index}
        comparison = Comparison(comparison.rename(index=labels, level="target"))
    console.show(f"{results.summary()}\n\n{comparison.summary()}\n")
