"""Draw the figures of the manual, into docs/figures.

python benchmarks/figures.py

The coverages are read from the table of linear models in docs/evidence.md, which dense.py prints.
"""

from __future__ import annotations

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import SEED
from dense import SIZES
from sklearn.linear_model import Lasso

import classo_sm as classo
from classo_sm.plots import canvas

DOCS = Path(__file__).resolve().parents[1] / "docs"

# A method has the colour that the package's own plots give it. The rest have others.
DEFAULT, DESPARSIFIED, UNPENALISED, DOUBLE_SELECTION = (
    canvas.style(canvas.series_of(name))["color"]
    for name in ("classo", "ds", "up", "double_selection")
)
SPARSITY, PAPER, DOUBLEML = "#7B3294", "#A6A611", "#888888"


def coverage() -> plt.Figure:
    text = (DOCS / "evidence.md").read_text(encoding="utf-8")
    table = text[text.index("| Table | Default |") :].split("\n\n")[0].splitlines()
    names, _, *rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in table)
    tables = [row[0] for row in rows]
    figure, axes = plt.subplots(1, len(SIZES), figsize=(9, 7), sharey=True, layout="constrained")
    series = [
        ("Default", "o", DEFAULT),
        ("Paper's tuning", "D", PAPER),
        ("De-sparsified", "s", DESPARSIFIED),
        ("Double selection", "^", DOUBLE_SELECTION),
        ("DoubleML", "x", DOUBLEML),
    ]
    for at, (ax, n) in enumerate(zip(axes, SIZES, strict=True)):
        ax.axvline(0.95, color="black", linewidth=0.8)
        for k, (label, marker, colour) in enumerate(series):
            shares = [float(row[names.index(label)].split(",")[at]) for row in rows]
            places = np.arange(len(tables)) + 0.13 * (k - 2)
            looks = {"markersize": 4, "alpha": 0.8} if k else {"markersize": 5.5, "zorder": 3}
            ax.plot(shares, places, marker, color=colour, label=label, **looks)
        ax.set(title=f"{n:,} rows", xlim=(-0.04, 1.03), xticks=[0, 0.25, 0.5, 0.75, 0.95])
        ax.set_yticks(np.arange(len(tables)) + 0.5, minor=True)
        ax.tick_params(axis="y", which="both", length=0)
        ax.grid(axis="y", which="minor", color="0.9")
    axes[0].set(yticks=range(len(tables)), yticklabels=tables, ylim=(len(tables) - 0.5, -0.5))
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, **canvas.KEY
    )
    figure.supxlabel("Share of 95% intervals that hold the truth", fontsize="medium")
    return figure


def idea() -> plt.Figure:
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.3), layout="constrained")
    df = classo.make_sparse_regression(design="strong-confounders", seed=SEED)
    res, z = classo.ols("y ~ x1 | .", df, tuning="calibrated"), df.drop(columns=["y", "x1"])
    z, values = (z - z.mean()) / z.std(ddof=0), np.linspace(-0.4, 1.1, 76)
    partials = [df.y - value * df.x1 for value in values]
    resids = np.array([v - Lasso(res.penalty).fit(z, v).predict(z) for v in partials])
    for v, label, style, colour in (
        (df.x1, "with x, as in least squares", "--", UNPENALISED),
        (res.target_resid.x1, r"with $\tilde x$: the constraint", "-", SPARSITY),
    ):
        curve = np.array([np.corrcoef(v, resid)[0, 1] for resid in resids])
        left.plot(values, curve, style, color=colour, label=label)
        left.plot(np.interp(0, -curve, values), 0, "o", color=colour)
    left.axhline(0, color="black", linewidth=0.8)
    left.set(title="One sample", xlabel="θ", ylabel="The residual's correlation")
    left.legend(loc="upper right", **canvas.KEY)
    left.set_ylim(top=0.7)

    samples = [
        classo.make_sparse_regression(design="strong-confounders", seed=SEED + k)
        for k in range(500)
    ]
    for options, label, looks in (
        ({"method": "up"}, "with x", {"color": UNPENALISED, "histtype": "step", "linestyle": "--"}),
        ({"tuning": "calibrated"}, r"with $\tilde x$", {"color": SPARSITY, "alpha": 0.6}),
    ):
        found = [classo.ols("y ~ x1 | .", one, **options).params["x1"] for one in samples]
        right.hist(found, values[::2], label=label, **looks)
    right.set(title=f"{len(samples)} samples", xlabel="The estimate of θ", yticks=[])
    right.legend(loc="upper right", **canvas.KEY)
    for ax in (left, right):
        ax.axvline(0, color="black", linestyle=":")
        ax.annotate(
            "truth",
            (0, 0.97),
            xycoords=ax.get_xaxis_transform(),
            xytext=(3, 0),
            textcoords="offset points",
            va="top",
        )
    return figure


def default() -> plt.Figure:
    n, p, samples, rng = 200, 200, 40, np.random.default_rng(SEED)
    effects = np.r_[[0.8] * 3, [0.1] * 50, np.zeros(p - 53)]  # on the target and on the outcome
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")

    left.bar(np.arange(p) + 1, effects, width=1, color="0.35")
    faintest = np.sqrt(2 * np.log(p) / n)
    left.axhline(faintest, color="black", linestyle=":", linewidth=1)
    left.text(p, faintest + 0.015, "the Lasso finds little below this", ha="right")
    left.text(7, 0.75, "3 large: fitted freely")
    left.text(7, 0.115, "50 small: kept only by the default")
    left.set(title="What confounds the target", xlabel="Control", ylabel="Its effect")

    fits = {"Sparsity assumed": ({"tuning": "calibrated"}, SPARSITY), "Default": ({}, DEFAULT)}
    tables = []
    for _ in range(samples):
        z = rng.standard_normal((n, p))
        d, y = z @ effects + rng.standard_normal((2, n))  # d has no effect
        tables.append(pd.DataFrame(z).add_prefix("z").assign(d=d, y=y))
    labels = []
    for k, (label, (options, colour)) in enumerate(fits.items()):
        limits = [classo.ols("y ~ d | .", df, **options).conf_int().loc["d"] for df in tables]
        low, high = np.transpose(limits)
        right.vlines(k + np.linspace(-0.42, 0.42, samples), low, high, color=colour)
        labels.append(f"{label}\n{np.sum((low <= 0) & (high >= 0))} of {samples} hold the truth")
    right.axhline(0, color="black", linestyle=":")
    right.set_xticks(range(len(fits)), labels)
    right.set(title="95% intervals in repeated samples", ylabel="Estimate less the truth")
    return figure


if __name__ == "__main__":
    (DOCS / "figures").mkdir(exist_ok=True)
    plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False})
    for draw in (coverage, idea, default):
        draw().savefig(
            DOCS / "figures" / f"{draw.__name__}.png", dpi=130, metadata={"Software": None}
        )
