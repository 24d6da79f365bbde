"""Designs that invite a false finding. Prints three tables of docs/calibration.md.

python benchmarks/findings.py --data data
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from common import arguments, header, joined, repeated, row
from numpy.random import Generator
from scipy import special

import classo_sm as classo

ERRORS: dict[str, dict[str, Any]] = {
    **{name: {"cov_type": name} for name in ("nonrobust", "HC0", "HC1", "HC2", "HC3")},
    "HAC": {"cov_type": "HAC", "cov_kwds": {"maxlags": 4}},
    "cluster": {"cov_type": "cluster", "cluster": "g"},
    "cluster-crv3": {"cov_type": "cluster-crv3", "cluster": "g"},
}


def _useless(rng: Generator, columns: pd.DataFrame | int) -> list[tuple[bool, bool]]:
    """The target is the outcome's noise and more noise. Its true coefficient is 0."""
    if isinstance(columns, int):
        names = [*(f"z{j}" for j in range(columns)), *(f"x{j}" for j in range(20))]
        columns = pd.DataFrame(rng.standard_normal((500, len(names))), columns=names)
    n, y = len(columns), rng.standard_normal(len(columns))
    df = columns.assign(y=y, d=y + 0.5 * rng.standard_normal(n), g=np.arange(n) % 50)
    res, found = classo.iv("y ~ d | . - g", df, list(df.filter(regex="^z"))), []
    for options in ERRORS.values():
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always")
            other = res.fit(**options)
        warned = any("instruments are weak" in str(x.message) for x in seen)
        found.append((other.score_test(0.0)["d"] >= 0.05, warned))
    return found


def instruments() -> None:
    header("Useless instruments: coverage; share warned", "Instruments", *ERRORS)
    designs: dict[str, Any] = {f"{m} normal, 500 rows": m for m in (30, 131)}
    if args.eminent:
        table = pd.read_csv(args.eminent).filter(regex="^[xz]")
        designs["131 real, 312 rows"] = table.loc[:, table.mean() > 0.05].astype(float).copy()
    for label, columns in designs.items():
        row(
            label,
            *(
                f"{a:.3f}; {b:.2f}"
                for a, b in repeated(_useless, args.reps or 300, args.jobs, columns).mean(axis=0)
            ),
        )


def _states(rng: Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
    states = pd.DataFrame(rng.standard_normal((50, 100))).add_prefix("x")
    states["d"] = 0.8 * states.x0 + 0.5 * states.x1 + rng.standard_normal(50)
    states["y"] = 0.5 * states.d + states.x0 + 0.5 * states.x1 + 0.7 * rng.standard_normal(50)
    df = states.assign(g=range(50)).loc[np.repeat(range(50), 20)].reset_index(drop=True)
    return df.assign(age=rng.standard_normal(1000), y=df.y + 0.7 * rng.standard_normal(1000)), {}


def _panel(rng: Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
    draws = rng.standard_normal((50, 20, 202))
    for year in range(1, 20):
        draws[:, year] = 0.9 * draws[:, year - 1] + np.sqrt(1 - 0.9**2) * draws[:, year]
    *controls, own, noise = draws.reshape(1000, -1).T
    common, rows = sum(controls[:3]), np.arange(1000)
    d = 0.5 * common + own
    df = pd.DataFrame(np.transpose(controls)).add_prefix("x")
    return df.assign(d=d, y=0.5 * d + common + noise, g=rows // 20, t=rows % 20), {
        "absorb": "g + t"
    }


def _clustered(rng: Generator, draw: Callable, tuning: str | None) -> list[float]:
    df, options = draw(rng)
    res = classo.ols("y ~ d | .", df, cluster="g", tuning=tuning, **options)
    low, high = res.conf_int().loc["d"]
    return [low <= 0.5 <= high, high - low, len(res.selected)]


def clusters() -> None:
    header("Clusters", "Design", "`tuning`", "Coverage", "Mean width", "Selected")
    for label, draw, tuning in [
        ("Set by state", _states, None),
        ("Persistent panel", _panel, None),
        ("Persistent panel", _panel, "clustered"),
        ("Persistent panel", _panel, "calibrated"),
    ]:
        covered, width, selected = repeated(
            _clustered, args.reps or 500, args.jobs, draw, tuning
        ).mean(axis=0)
        shown = f'`"{tuning}"`' if tuning else "Not given"
        row(label, shown, joined(covered), joined(width), joined(selected, 1))


def _planted(rng: Generator, genes: np.ndarray, firth: bool | None) -> list[float]:
    genes = rng.permutation(genes, axis=1)
    y = 1.0 * (rng.random(len(genes)) < special.expit(genes[:, :3] @ [2, -1, 1]))
    try:
        res = classo.CLasso(y, genes[:, 0], genes[:, 1:], family="logit").fit(firth=firth)
    except classo.DataError:
        return [0, 0, 0]
    low, high = res.conf_int().iloc[0]
    return [res.converged, low <= 2 <= high, low > 0]


def events() -> None:
    if args.prostate:
        header("Three genes planted in prostate", "`firth`", "Converged", "Coverage", "Power")
        genes = pd.read_csv(args.prostate).drop(columns="y").to_numpy()
        genes = (genes - genes.mean(axis=0)) / genes.std(axis=0)
        for label, firth in ("Not given", None), ("`False`", False):
            row(
                label,
                *map(
                    joined,
                    repeated(_planted, args.reps or 500, args.jobs, genes, firth).mean(axis=0),
                ),
            )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (instruments, clusters, events)}
    args = arguments(__doc__, list(parts))
    for part in args.parts:
        parts[part]()
