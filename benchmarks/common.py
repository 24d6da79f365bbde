"""What the benchmark commands share: flags, the riboflavin data, and Markdown tables."""

from __future__ import annotations

import argparse
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import classo_sm as classo

# Try changes on other seeds, so that they are not fitted to the published draws.
SEED = 1

PAPER = [
    (d, n, p) for d in ("toeplitz", "equicorrelated") for p in (100, 500) for n in (100, 500, 1000)
]
OTHERS = [
    ("independent", 100, 500),
    ("three-signals", 100, 500),
    ("fifteen-signals", 100, 500),
    ("decaying-confounders", 100, 200),
    ("weak-confounders", 200, 200),
    ("genes", 71, 500),
]


def arguments(doc: str | None, parts: Sequence[str], reps: int | None = None) -> Any:
    parser = argparse.ArgumentParser(description=doc, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(parts)} (default: all)")
    parser.add_argument("--riboflavin", type=Path, help="CSV of y and the 4,088 genes")
    parser.add_argument("--cps", type=Path, help="CSV of hdm's cps2012")
    parser.add_argument("--wheat", type=Path, help="CSV of BGLR's wheat, with its markers' names")
    parser.add_argument("--eminent", type=Path, help="CSV of hdm's EminentDomain$logGDP")
    parser.add_argument("--prostate", type=Path, help="CSV of y and 300 genes of spls's prostate")
    parser.add_argument("--nki70", type=Path, help="CSV of the R package penalized's nki70")
    parser.add_argument("--sachs", type=Path, help="CSV of the 11 proteins of Sachs and others")
    parser.add_argument("--sachs-edges", type=Path, help="CSV of their 18 reference edges")
    parser.add_argument("--pension", type=Path, help="CSV of hdm's pension")
    parser.add_argument("--gravity", type=Path, help="CSV of the R package gravity's gravity_zeros")
    parser.add_argument("--paper-tables", type=Path, help="CSV of the paper's Tables 1 to 3")
    parser.add_argument(
        "--reps", type=int, default=reps, help="replications, in place of the usual"
    )
    parser.add_argument("--jobs", type=int, default=-1, help="workers for simulations")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"unknown part: {', '.join(unknown)}")
    args.parts = args.parts or list(parts)
    return args


def repeated(work: Callable[..., Any], reps: int, jobs: int, *given: Any) -> np.ndarray:
    """Call ``work`` with a generator of its own for each replication, and without our warnings."""
    seed = SEED

    def quietly(rep: int) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", classo.ClassoWarning)
            return work(np.random.default_rng([seed, rep]), *given)

    return np.array(Parallel(jobs)(delayed(quietly)(rep) for rep in range(reps)))


def _shuffled(genes: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    return pd.DataFrame(rng.permutation(genes, axis=1), columns=[f"x{j + 1}" for j in range(500)])


def study_design(name: str, n: int, p: int, riboflavin: Path | None) -> dict[str, Any] | None:
    """Return `coverage_study`'s arguments for a design, or None if its data are not at hand."""
    if name != "genes":
        return {"design": name, "n": n, "p": p}
    if riboflavin is None:
        print("Skipping the gene design: pass --riboflavin.", file=sys.stderr)
        return None
    genes = pd.read_csv(riboflavin).drop(columns="y").to_numpy()
    genes = genes[:, np.argsort(-genes.var(axis=0))[:500]]
    draw: Callable = partial(_shuffled, (genes - genes.mean(axis=0)) / genes.std(axis=0))
    return {"design": draw, "coef": [1, -1, 1], "targets": ["x1", "x7"]}


def joined(values: Any, places: int = 3) -> str:
    return ", ".join(f"{value:.{places}f}" for value in np.atleast_1d(values))


def header(title: str, *cells: str) -> None:
    print(f"\n{title}\n")
    row(*cells)
    row(*["---"] * len(cells))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
