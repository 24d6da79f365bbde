"""Estimate a network from a table."""

from __future__ import annotations

from typing import Any

from ..exceptions import OptionError
from ..options.signatures import Terms, environment
from ..regression.api import model_of
from .analysis import fit_network
from .results import NetworkResults, SavedNetwork


def network(
    data: Any,
    *,
    always: Terms | None = None,
    missing: str | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> NetworkResults:
    """Estimate and test the partial correlation of every pair of columns.

    Parameters
    ----------
    data : pandas or Polars data frame, or dict of arrays
        Each column is a node, unless ``always`` uses it. There may be more than there are rows.
    always : str or list of str, optional
        Terms that are removed from every node, such as ``"C(batch)"``.
    missing : {"drop", "raise"}, optional
        What to do with incomplete rows, as for `ols`.
    n_jobs, progress
        As for `scan`.

    Examples
    --------
    >>> import classo_sm as classo
    >>> df = classo.make_sparse_regression(100, 200, seed=1).drop(columns="y")
    >>> classo.network(df).summary_frame().shape
    (19900, 4)
    """
    if missing == "indicator":
        raise OptionError("A network has no controls to fill. Pass missing='drop', or impute.")
    options = model_of("gaussian").changed({"always": always, "missing": missing})
    return NetworkResults(
        SavedNetwork(fit_network(data, options, environment(None, 1), n_jobs, progress))
    )
