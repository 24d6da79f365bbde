"""Many small effects beside a large one, in the models that are not linear.

The figures are in model-evidence.md.

small: the controls are independent, or the levels of one factor, and all have the same effect.
    Their sum is correlated with the target at 0 or at 0.6.
cost: sparse designs and real tables, beside the refit that the mixed model corrects.
absorbed: a logit or a probit with an absorbed effect for each level, which moves the target too.
amounts: a Poisson model of amounts whose noise is in proportion to their mean.
"""

from __future__ import annotations

import time
from contextlib import nullcontext
from typing import Any
from unittest import mock

import common
import numpy as np
import pandas as pd
import populations
from common import arguments, header, joined, median_width, repeated, row
from joblib import Parallel, delayed

import classo_sm as classo
from classo_sm.core.methods import constrained

# The target's coefficient, and the standard deviation of the small effects' sum.
SIZES = {"logit": (1.0, 2.0), "probit": (0.6, 1.1), "poisson": (0.5, 0.7), "cox": (1.0, 1.5)}
SHAPES = {"1,000 × 100": (1000, 100), "500 × 200": (500, 200), "150 levels of 6": (900, 0)}


def with_outcome(rng: Any, df: pd.DataFrame, family: str, eta: Any) -> tuple[str, pd.DataFrame]:
    if family == "cox":
        death, end = rng.exponential(np.exp(-eta)), rng.exponential(3, len(df))
        return "Surv(t, e)", df.assign(t=np.minimum(death, end), e=death < end)
    if family == "poisson":
        return "y", df.assign(y=rng.poisson(np.exp(eta)))
    noise = rng.logistic if family == "logit" else rng.normal
    return "y", df.assign(y=eta + noise(size=len(df)) > 0)


def _small(rng: Any, family: str, n: int, p: int, confounding: float) -> list[float]:
    truth, spread = SIZES[family]
    if p:
        df = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("x")
        controls, total = ".", df.sum(axis=1) / np.sqrt(p)
    else:
        df = pd.DataFrame({"level": np.arange(n) // 6})
        controls, total = "C(level)", rng.normal(size=n // 6)[df.level]
    d = confounding * total + np.sqrt(1 - confounding**2) * rng.normal(size=n)
    outcome, df = with_outcome(rng, df.assign(d=d), family, truth * d + spread * total)
    res = getattr(classo, family)(f"{outcome} ~ d | {controls}", df)
    low, high = res.conf_int().iloc[0]
    return [low <= truth <= high, res.params.iloc[0] / truth]


def small() -> None:
    header("Coverage (mean estimate over the truth)", "Model", "Correlation", *SHAPES)
    for family in SIZES:
        for confounding in 0.0, 0.6:
            given = ((family, *shape, confounding) for shape in SHAPES.values())
            found = [repeated(_small, args.reps, args.jobs, *x).mean(axis=0) for x in given]
            row(family, confounding, *(f"{x:.3f} ({mean:.2f})" for x, mean in found))


def _study(design: dict[str, Any], corrected: bool, reps: int, seed: int) -> list[float]:
    as_it_was = mock.patch.object(constrained, "with_frailty", lambda refit, *_: refit)
    with nullcontext() if corrected else as_it_was:
        classo.coverage_study(**design, methods="classo", reps=2, n_jobs=1)  # loads the kernels
        start = time.process_time()
        table = classo.coverage_study(**design, methods="classo", reps=reps, seed=seed, n_jobs=1)
    return [table.coverage.item(), median_width(table).item(), time.process_time() - start]


def cost() -> None:
    header("What it costs", "Design", "Coverage", "That of the refit", "Width ratio", "Time ratio")
    designs = {
        f"{name}, {n} × {p}": {"design": name, "n": n, "p": p}
        for name in ("logit", "probit", "cox")
        for n, p in ((500, 100), (400, 600))
    }
    for name, (read, formula, family) in (populations.OTHER_MODELS | populations.SURVIVAL).items():
        if family != "poisson":
            table = {"design": read(), "formula": formula, "family": family}
            designs |= {f"{name}, {n:,} rows": {**table, "n": n} for n in (300, 1000)}
    for name, design in designs.items():
        both = (delayed(_study)(design, x, args.reps, common.SEED) for x in (True, False))
        ours, refit = np.array(Parallel(args.jobs)(both))
        row(name, joined(ours[0]), joined(refit[0]), *(f"{x:.2f}" for x in ours[1:] / refit[1:]))


def _absorbed(rng: Any, family: str, levels: int, size: int, shift: float) -> list[float]:
    truth = SIZES[family][0]
    level = np.arange(levels * size) // size
    df = pd.DataFrame(rng.normal(size=(level.size, 5))).add_prefix("x").assign(level=level)
    effects = rng.normal(size=levels)[level]
    df["d"] = (effects + df.x0) / 2 + rng.normal(size=level.size)
    _, df = with_outcome(rng, df, family, truth * (df.d + df.x0 + effects + shift))
    fits = (getattr(classo, family)(f"y ~ {x}", df, absorb="level") for x in ("d | .", "d + x0"))
    return [low <= truth <= high for low, high in (fit.conf_int().loc["d"] for fit in fits)]


def absorbed() -> None:
    header("Coverage with a bar, and with none", "Levels", "Rows in each", "Logit", "Probit")
    for levels, size, shift in (
        (1300, 3, 0),
        (1000, 4, 0),
        (100, 6, 0),
        (500, 10, -3),
        (50, 200, -3),
    ):
        given = ((family, levels, size, shift) for family in ("logit", "probit"))
        found = [repeated(_absorbed, args.reps, args.jobs, *x).mean(axis=0) for x in given]
        row(f"{levels:,}", f"{size}{', with rare events' * bool(shift)}", *map(joined, found))


def _amounts(rng: Any, levels: int, spread: float, is_absorbed: bool) -> float:
    level = np.arange(2 * levels) // 2
    effects = rng.normal(size=levels)[level]
    df = pd.DataFrame({"level": level, "d": effects / 2 + rng.normal(size=level.size)})
    df["x"] = rng.normal(size=level.size)
    df["y"] = np.exp(df.d / 2 + spread * effects) * rng.gamma(2, 5, level.size)
    controls = {"formula": "y ~ d | x", "absorb": "level"} if is_absorbed else {}
    low, high = (
        classo.poisson(**controls or {"formula": "y ~ d | x + C(level)"}, data=df)
        .conf_int()
        .iloc[0]
    )
    return low <= 0.5 <= high


def amounts() -> None:
    header(
        "Amounts, in levels of two rows", "Levels", "Spread of their logs", "Controls", "Absorbed"
    )
    for levels in 100, 400:
        for spread in 0.5, 1.5, 3.0:
            given = ((levels, spread, x) for x in (False, True))
            found = [repeated(_amounts, args.reps, args.jobs, *x).mean() for x in given]
            row(levels, spread, *map(joined, found))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (small, cost, absorbed, amounts)}
    args = arguments(__doc__, list(parts), 200)
    for part in args.parts:
        parts[part]()
