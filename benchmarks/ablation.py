"""What each step of the default buys. Prints the table of docs/algorithm.md.

python benchmarks/ablation.py --data data

Each variant is fitted to the same draws. A cell has the coverage, and in brackets the width over
the default's. The designs are those of dense.py and docs/calibration.md, and the real tables are
those of populations.py, at 100 and 300 rows.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial

import dense
import numpy as np
import pandas as pd
import populations
from common import arguments, header, repeated, row
from numpy.random import Generator
from scipy import sparse
from switches import SWITCHES, switched

import classo_sm as classo
from classo_sm.formula import Source
from classo_sm.options.options import LINEAR, Options
from classo_sm.simulation.population import Population

VARIANTS = ["The default", *SWITCHES]
REPS, REAL_REPS = 200, 20
Sample = tuple[np.ndarray, np.ndarray, np.ndarray, float]  # y, the target, the controls, the truth


def _named(name: str, n: int, p: int, target: str, rng: Generator) -> Sample:
    df = classo.make_sparse_regression(n, p, name, seed=int(rng.integers(1 << 30)))
    truth = df.attrs["coef"].get(target, 0.0)
    return df.y.to_numpy(), df[target].to_numpy(), df.drop(columns=["y", target]).to_numpy(), truth


def _framed(draw: Callable[[Generator], pd.DataFrame], truth: float, rng: Generator) -> Sample:
    df = draw(rng)
    return df.y.to_numpy(), df.d.to_numpy(), df.filter(like="z").to_numpy(), truth


def _drawn(population: Population, rng: Generator) -> Sample:
    sample = population.draw(rng)
    (term,) = sample.terms
    columns = sample.columns.toarray() if sparse.issparse(sample.columns) else sample.columns
    target, controls = columns[:, term.basis] @ term.coding, np.delete(columns, term.basis, axis=1)
    return sample.endog, target, controls[:, np.ptp(controls, axis=0) > 0], population.truth.item()


def _each_variant(rng: Generator, draw: Callable[[Generator], Sample]) -> np.ndarray:
    """Return whether each variant covers, and its width. A refusal is a miss."""
    found = np.tile([0.0, np.nan], (len(VARIANTS), 1))
    try:
        y, target, controls, truth = draw(rng)
    except classo.DataError:
        return found
    for at, name in enumerate(VARIANTS):
        try:
            with switched(name):
                ((low, high),) = np.asarray(classo.CLasso(y, target, controls).fit().conf_int())
        except classo.DataError:
            continue
        found[at] = low <= truth <= high, high - low
    return found


def _measured(draw: Callable[[Generator], Sample], reps: int) -> np.ndarray:
    found = repeated(_each_variant, args.reps or reps, args.jobs, draw)
    widths = np.nanmedian(found[..., 1], axis=0)
    return np.column_stack([found[..., 0].mean(axis=0), widths / widths[0]])


def ablation() -> None:
    designs = {
        "toeplitz": partial(_named, "toeplitz", 100, 500, "x3"),
        "equicorrelated": partial(_named, "equicorrelated", 100, 500, "x3"),
        "strong-confounders": partial(_named, "strong-confounders", 100, 200, "x1"),
        "150 × 400": partial(_framed, partial(dense.hundred_confounders, 150, 400), 0.5),
        "Raw year": partial(_framed, partial(dense.raw_year, 200, 80), 1.0),
    }
    if args.wheat:
        designs["Wheat"] = partial(
            _framed, partial(dense.polygenic, dense.markers(args.wheat)), 0.3
        )
    columns = {label: _measured(draw, REPS) for label, draw in designs.items()}

    real = []
    for read, formula, _ in (populations.first(args.cps) | populations.SECOND).values():
        source = Source(formula, read())
        for n in 100, 300:
            population = Population(source, Options(family=LINEAR), n)
            real.append(_measured(partial(_drawn, population), REAL_REPS))
    covered, widths = np.transpose(real, (2, 0, 1))
    columns["Real tables"] = np.column_stack([covered.mean(0), np.exp(np.log(widths).mean(0))])

    header("Each step switched off", "Variant", *columns)
    for at, name in enumerate(VARIANTS):
        row(name, *("{:.2f} ({:.2f})".format(*x[at]) for x in columns.values()))


if __name__ == "__main__":
    args = arguments(__doc__, ["ablation"])
    warnings.simplefilter("ignore", classo.ClassoWarning)
    ablation()
