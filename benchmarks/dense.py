"""Coverage when many controls matter. Prints the tables of docs/dense-evidence.md.

python benchmarks/dense.py --data data

It needs the "bench" extra. Without a file, the rows that need it are skipped.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import populations
from common import SEED, arguments, header, joined, median_width, repeated, row
from joblib import Parallel, delayed
from numpy.random import Generator
from patsy import EvalEnvironment
from scipy import linalg
from sklearn.linear_model import LassoCV

import classo_sm as classo
from classo_sm.formula import Source
from classo_sm.options.options import LINEAR, Options
from classo_sm.simulation.population import Population

SIZES = (100, 300, 1000)
COLUMNS = ("Default", "Takes dense", "Width", "Sparsity assumed")


def study(**options: Any) -> pd.DataFrame:
    return classo.coverage_study(**options, reps=args.reps or 500, seed=SEED, n_jobs=args.jobs)


def coverage(table: pd.DataFrame) -> str:
    return joined(table.coverage) + (
        f" ({table.failed.max()} failed)" if table.failed.any() else ""
    )


def beside_sparsity(**design: Any) -> tuple[list[str], list[float]]:
    """Return the cells of COLUMNS; and the two coverages, with the ratio of widths."""
    default, sparse = study(**design), study(**design, tuning="calibrated")
    width = (median_width(default) / median_width(sparse)).item()
    cells = [coverage(default), joined(default.draws.dense.mean(), 2), joined(width, 2)]
    return [*cells, coverage(sparse)], [default.coverage.item(), sparse.coverage.item(), width]


# Real rows


def real(tables: dict[str, populations.Population], title: str, sizes: tuple[int, ...]) -> None:
    header(title, "Population", "n", *COLUMNS, "Double selection")
    found = []
    for name, (read, formula, family) in tables.items():
        design = {"design": read(), "formula": formula, "family": family}
        for n in sizes:
            cells, numbers = beside_sparsity(**design, n=n)
            found.append(numbers)
            row(name, n, *cells, coverage(study(**design, n=n, methods="double_selection")))
    default, sparse, width = np.transpose(found)
    print(
        f"\nMean coverage {default.mean():.3f}, lowest {default.min():.3f}, median width "
        f"{np.median(width):.2f}. With sparsity assumed the mean is {sparse.mean():.3f}."
    )


def linear() -> None:
    real(populations.first(args.cps) | populations.SECOND, "Linear models", SIZES)


def unseen() -> None:
    real(populations.UNSEEN, "Populations that were not developed on", SIZES)


def models() -> None:
    real(populations.OTHER_MODELS, "Logit and Poisson", SIZES[1:])


def _doubleml_error(population: Population, rep: int) -> np.ndarray:
    from doubleml import DoubleMLData, DoubleMLPLR

    sample = population.draw(np.random.default_rng([SEED, rep]))  # coverage_study's own draws
    (term,) = sample.terms
    controls = np.delete(sample.columns, term.basis, axis=1)
    controls = controls[:, np.ptp(controls, axis=0) > 0]
    controls = (controls - controls.mean(axis=0)) / controls.std(axis=0)
    target = sample.columns[:, term.basis] @ term.coding
    np.random.seed(rep)  # DoubleML splits the sample with the global generator
    learner = LassoCV(alphas=10, eps=1e-2, tol=1e-3, cv=3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        data = DoubleMLData.from_arrays(controls, sample.endog, target)
        limits = DoubleMLPLR(data, learner, learner).fit().confint()
    return limits.to_numpy()[0] - population.truth.item()


def doubleml() -> None:
    header("DoubleML's coverage", "Population", *map(str, SIZES))
    for name, (read, formula, _) in populations.first(args.cps).items():
        table, cells = read(), []
        for n in SIZES:
            source = Source(formula, table, EvalEnvironment.capture())
            draws = Population(source, Options(family=LINEAR), n)
            jobs = (delayed(_doubleml_error)(draws, rep) for rep in range(args.reps or 100))
            low, high = np.transpose(Parallel(args.jobs)(jobs))
            cells.append(joined(np.mean((low <= 0) & (high >= 0)), 2))
        row(name, *cells)


# Simulated outcomes. Each design gives a frame of y, the target d and the controls.


def _frame(z: np.ndarray, d: np.ndarray, y: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(z).add_prefix("z").assign(d=d, y=y)


def _polygenic(z: np.ndarray, rng: Generator) -> pd.DataFrame:
    (n, p), z = z.shape, (z - z.mean(axis=0)) / z.std(axis=0)
    shared, own = rng.standard_normal((2, p)) / np.sqrt(p)
    d = z @ shared + rng.standard_normal(n)
    return _frame(z, d, 0.3 * d + 0.7 * z @ (shared + own) + rng.standard_normal(n))


def _slow_decay(root: np.ndarray, sign: int, rng: Generator) -> pd.DataFrame:
    z, j = rng.standard_normal((200, 400)) @ root, np.arange(1, 401)
    common = z @ (0.4 * float(sign) ** j / np.sqrt(j))
    d = common + rng.standard_normal(200)
    return _frame(z, d, 0.5 * d + common + rng.standard_normal(200))


def _raw_year(n: int, p: int, rng: Generator) -> pd.DataFrame:
    year = rng.integers(1990, 2021, n).astype(float)
    trend = ((year - year.mean()) / year.std()) ** 2
    d = trend + rng.standard_normal(n)
    z = np.column_stack([rng.standard_normal((n, p)), year, year**2])
    return _frame(z, d, d + trend + rng.standard_normal(n))


def _states(rng: Generator) -> pd.DataFrame:
    z, state = rng.standard_normal((50, 200)), np.arange(500) // 10
    common = 0.1 * z[:, :50].sum(axis=1)
    d = common + rng.standard_normal(50)
    y = (0.5 * d + common + np.sqrt(0.5) * rng.standard_normal(50))[state]
    return _frame(z[state], d[state], y + np.sqrt(0.5) * rng.standard_normal(500)).assign(g=state)


def _own_designs() -> Iterator[tuple[str, Callable[[Generator], pd.DataFrame], float]]:
    if args.riboflavin:
        genes = pd.read_csv(args.riboflavin).drop(columns="y").to_numpy()[:, :1000]
        yield "Polygenic, riboflavin", partial(_polygenic, genes), 0.3
    if args.wheat:
        markers = pd.read_csv(args.wheat).filter(regex="^(wPt|c.[0-9])").to_numpy(float)[:300]
        yield "Polygenic, wheat", partial(_polygenic, markers[:, np.ptp(markers, axis=0) > 0]), 0.3
    for rho, sign in (0.0, 1), (0.5, 1), (0.5, -1):
        root = linalg.cholesky(linalg.toeplitz(rho ** np.arange(400)))
        label = f"Slow decay, ρ = {rho:g}" + ", alternating" * (sign < 0)
        yield label, partial(_slow_decay, root, sign), 0.5
    for n, p in (500, 30), (200, 80):
        yield "Raw year and its square", partial(_raw_year, n, p), 1.0
    yield "All set by 50 states", _states, 0.5


def _three_fits(rng: Generator, draw: Callable[[Generator], pd.DataFrame], truth: float) -> list:
    """Where rows are clustered, the penalties of the sparse fit count clusters."""
    df, found = draw(rng), []
    cluster, sparse = ("g", "clustered") if "g" in df else (None, "calibrated")
    for options in {}, {"tuning": sparse}, {"method": "dense"}:
        res = classo.ols("y ~ d | .", df, cluster=cluster, **options)
        low, high = res.conf_int().loc["d"]
        found.append([low <= truth <= high, high - low, not res.assumes_sparsity])
    return found


def confounded() -> None:
    header("Many small confounders", "Design", "n × p", *COLUMNS, "Dense forced")
    for label, draw, truth in _own_designs():
        found = repeated(_three_fits, args.reps or 500, args.jobs, draw, truth)
        covered, widths = found[..., 0].mean(axis=0), np.median(found[..., 1], axis=0)
        size = "{} × {}".format(*draw(np.random.default_rng(0)).filter(regex="^[zd]").shape)
        shares = joined(found[:, 0, 2].mean(), 2), joined(widths[0] / widths[1], 2)
        row(label, size, joined(covered[0]), *shares, *map(joined, covered[1:]))
    named = [("dense-20", 200, 200), ("dense-50", 200, 200), ("dense-50-tall", 500, 100)]
    named += [("strong-confounders", 100, 200), ("dense-clusters", 500, 200)]
    named += [(f"dense-{x}", 300, 200) for x in ("logit", "probit", "poisson", "cox", "instrument")]
    for name, n, p in named:
        design = {"design": name, "n": n, "p": p}
        forced = coverage(study(**design, methods="dense"))
        row(name, f"{n} × {p}", *beside_sparsity(**design)[0], forced)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (linear, unseen, models, confounded, doubleml)}
    args = arguments(__doc__, list(parts))
    warnings.simplefilter("ignore", classo.ClassoWarning)  # failures are counted in the tables
    for part in args.parts:
        parts[part]()
