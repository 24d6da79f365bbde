"""Figures, drawn from plain arrays and frames. matplotlib is imported on first use."""

from .confounding import contours
from .curves import effect
from .graphs import network, tree
from .intervals import comparison, estimates, sensitivity
from .propensity import balance, overlap
from .pvalues import pvalue_histogram, pvalue_quantiles, volcano
from .residual import residual_quantiles, residuals
from .sampling import sampling_distributions
from .solving import score, trace

__all__ = [
    "balance",
    "comparison",
    "contours",
    "effect",
    "estimates",
    "network",
    "overlap",
    "pvalue_histogram",
    "pvalue_quantiles",
    "residual_quantiles",
    "residuals",
    "sampling_distributions",
    "score",
    "sensitivity",
    "trace",
    "tree",
    "volcano",
]
