"""Curved confounding. Prints those tables of docs/model-evidence.md.

python benchmarks/curves.py --data data

competition: the odd settings of the 2016 Atlantic Causal Inference Conference competition (Dorie,
    Hill, Shalit, Scott and Cervone, 2019). Errors and widths are in standard deviations of y.
    DoubleML has scikit-learn's histogram boosting and five folds, on every fourth of them.
linear: ate with and without its search, where the outcome and the log odds are linear.
continuous: on the competition's real columns, f moves both the target and the outcome.
    In the hard case, f is the competition's own surface of one setting, as trees fit it.
varying: the effect follows the sum of 100 small confounders.
memory: a search for products among 200 columns of 50,000 rows.
"""

from __future__ import annotations

import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from common import arguments, header, joined, repeated, row, timed
from numpy.random import Generator
from scipy import special
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

import classo_sm as classo

ENTRIES = {"BART": "bart", "BART with the propensity score": "bart_on_pscore"}
ENTRIES |= {"BART with TMLE": "bart_tmle"}
ENTRIES |= {"Linear regression": "linear_model"}


def _limits(res: Any) -> list[float]:
    return [res.params.iloc[0], *res.conf_int().iloc[0]]


def _average(formula: str, df: pd.DataFrame, estimand: str = "ate") -> list[float]:
    """Return `ate`'s estimate and limits. A refusal has NaN, and so counts as a miss."""
    try:
        return _limits(classo.ate(formula, df, estimand=estimand))
    except classo.DataError:
        return [np.nan] * 3


def _doubleml(df: pd.DataFrame, binary: bool) -> list[float]:
    from doubleml import DoubleMLData, DoubleMLIRM, DoubleMLPLR

    np.random.seed(0)  # DoubleML splits the sample with the global generator
    data, trees = (
        DoubleMLData(pd.get_dummies(df, dtype=float), "y", "d"),
        HistGradientBoostingRegressor(),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if binary:
            fit = DoubleMLIRM(data, trees, HistGradientBoostingClassifier(), score="ATTE").fit()
        else:
            fit = DoubleMLPLR(data, trees, trees).fit()
    return [fit.coef[0], *fit.confint().iloc[0]]


def _judged(errors: np.ndarray) -> list[str]:
    """Return the RMSE, coverage and median width, from estimates and limits about the truth."""
    error, low, high = np.transpose(errors)
    covered = np.mean((low <= 0) & (high >= 0))
    return [
        joined(np.sqrt(np.nanmean(error**2))),
        joined(covered, 2),
        joined(np.nanmedian(high - low)),
    ]


def competition() -> None:
    if not (args.acic_controls and args.acic_outcomes and args.acic_truth):
        return
    controls, draws = pd.read_csv(args.acic_controls), pd.read_csv(args.acic_outcomes)
    truth = pd.read_csv(args.acic_truth).set_index("setting")
    tables = {s: controls.assign(d=draws[f"d{s}"], y=draws[f"y{s}"]) for s in truth.index}
    some = truth.index[::4]

    def measured(fit: Callable[[pd.DataFrame], list[float]], settings: Any) -> pd.DataFrame:
        found = {}
        for s in settings:
            limits, seconds = timed(partial(fit, tables[s]), 1)
            found[s] = [*(np.array(limits) - truth.att[s]) / tables[s].y.std(), seconds]
        return pd.DataFrame(found).T

    def ours(controls: str, df: pd.DataFrame) -> list[float]:
        return _limits(classo.ate(f"y ~ d | {controls}", df, estimand="att"))

    header("The competition", "Method", "Settings", "RMSE", "Coverage", "Median width", "Seconds")

    def show(label: str, found: pd.DataFrame) -> None:
        row(label, len(found), *_judged(found.to_numpy()[:, :3]), joined(found[3].median(), 1))

    show("`ate`", default := measured(partial(ours, "."), truth.index))
    show("`ate` with `I(.)`", measured(partial(ours, "I(.)"), truth.index))
    spreads = np.array([df.y.std() for df in tables.values()])[:, None]
    for label, name in ENTRIES.items():
        limits = truth[[name, f"{name}_lower", f"{name}_upper"]].sub(truth.att, axis=0)
        row(label, len(truth), *_judged(limits.to_numpy() / spreads), "")
    show("`ate`", default.loc[some])
    show("DoubleML with boosted trees", measured(partial(_doubleml, binary=True), some))


def _linear_draw(rng: Generator, n: int, p: int) -> list[float]:
    df = pd.DataFrame(rng.standard_normal((n, p))).add_prefix("x")
    common = df.iloc[:, :5] @ np.array([0.6, 0.5, 0.4, 0.3, 0.2])
    df["d"] = 1 * (rng.random(n) < special.expit(common))
    df["y"] = common + df.x5 + rng.standard_normal(n)
    return [x for right in (".", "I(.)") for x in _average(f"y ~ d | {right}", df)]


def linear() -> None:
    header("Where the truth is linear", "n × p", "Coverage", "Width ratio", "Refused")
    for n, p in (300, 20), (300, 100), (1000, 20), (1000, 100):
        found = repeated(_linear_draw, args.reps or 100, args.jobs, n, p)
        both = found[np.isfinite(found).all(axis=1)]
        ratio = np.mean(both[:, 2] - both[:, 1]) / np.mean(both[:, 5] - both[:, 4])
        refused = np.isnan(found[:, [0, 3]]).mean(axis=0)
        row(f"{n} × {p}", _judged(found[:, :3])[1], joined(ratio, 2), joined(refused, 2))


def _surfaces(controls: pd.DataFrame, draws: pd.DataFrame) -> dict[str, tuple[str, np.ndarray]]:
    numbers = controls.select_dtypes("number")
    z = (numbers - numbers.mean()) / numbers.std()
    a, b, c, e = z.x_1, z.x_5, z.x_28, z.x_44
    untreated, coded = draws.d1 == 0, pd.get_dummies(controls, dtype=float)
    trees = HistGradientBoostingRegressor(random_state=0).fit(coded[untreated], draws.y1[untreated])
    # Less its projection on either factor, a product has no effect through one of them alone.
    margins = np.column_stack([a**0, a, e])
    product = a * e - margins @ np.linalg.lstsq(margins, a * e, rcond=None)[0]
    return {
        "A square": ("s(.)", a**2),
        "A sine, a step and a kink": ("s(.)", np.sin(2 * a) + (b > 0.4) + np.abs(c - 0.3)),
        "A product with no main effects": ("s(.)^2", product),
        "Curves and products": ("s(.)^2", np.tanh(2 * c) + (a > 0) * b + a * e / 2),
        "The hard case": ("s(.)^2", trees.predict(coded)),
    }


def _continuous_draw(
    rng: Generator, controls: pd.DataFrame, f: np.ndarray, n: int, rights: list[str]
) -> list[list[float]]:
    rows = rng.choice(len(f), n, replace=False)
    d = f[rows] + rng.standard_normal(n)
    df = controls.iloc[rows].assign(d=d, y=f[rows] + rng.standard_normal(n))
    return [_limits(classo.ols(f"y ~ d | {x}", df)) if x else _doubleml(df, False) for x in rights]


def continuous() -> None:
    if not (args.acic_controls and args.acic_outcomes):
        return
    controls = pd.read_csv(args.acic_controls)
    header("A continuous target", "f", "Controls", "Rows", "Bias", "Coverage", "With `.`")
    for label, (right, f) in _surfaces(controls, pd.read_csv(args.acic_outcomes)).items():
        f = np.asarray((f - f.mean()) / f.std())
        for n in 500, 2000:
            draw = partial(repeated, _continuous_draw)
            found = draw(args.reps or 100, args.jobs, controls, f, n, [right, "."])
            bias, covered = joined(found[:, 0, 0].mean()), [_judged(found[:, k])[1] for k in (0, 1)]
            row(label, f"`{right}`", n, bias, *covered)
    found = repeated(_continuous_draw, 20, args.jobs, controls, f, 2000, [""])[:, 0]
    row(
        label,
        "DoubleML with boosted trees",
        2000,
        joined(found[:, 0].mean()),
        _judged(found)[1],
        "",
    )


def _varying_draw(rng: Generator, estimand: str, truth: float) -> np.ndarray:
    df = pd.DataFrame(rng.standard_normal((1000, 100))).add_prefix("x")
    u = df.sum(axis=1) / 10
    d = 1 * (rng.random(1000) < special.expit(u - 1))
    df = df.assign(d=d, y=u + d * u + rng.standard_normal(1000))
    return np.array(_average("y ~ d | .", df, estimand)) - truth


def varying() -> None:
    u = np.random.default_rng(0).standard_normal(10**6)
    header("An effect that varies", "Estimand", "RMSE", "Coverage", "Median width")
    for estimand, truth in ("ate", 0.0), ("att", np.average(u, weights=special.expit(u - 1))):
        row(
            estimand,
            *_judged(repeated(_varying_draw, args.reps or 100, args.jobs, estimand, truth)),
        )


def memory() -> None:
    rng, n = np.random.default_rng(0), 50_000
    df = pd.DataFrame(rng.standard_normal((n, 200))).add_prefix("x")
    f = df.x0 * df.x1 / 2 + np.sin(df.x2)
    df = df.assign(d=1 * (rng.random(n) < special.expit(f)), y=f + rng.standard_normal(n))
    tracemalloc.start()
    res, seconds = timed(lambda: classo.ate("y ~ d | .", df), 1)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    print(f"\n50,000 × 200: {peak:,.0f} MB, {seconds:.0f} s, and t = {res.tvalues.item():.1f}.")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (competition, linear, continuous, varying, memory)}
    args = arguments(__doc__, list(parts))
    warnings.simplefilter("ignore", classo.ClassoWarning)
    for part in args.parts:
        parts[part]()
