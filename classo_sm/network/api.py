"""Estimate a network from a table."""

from __future__ import annotations

from typing import Any

from ..docstrings import documented
from ..exceptions import OptionError
from ..options.signatures import Terms, environment
from ..regression.api import model_of
from .analysis import fit_network
from .results import NetworkResults, SavedNetwork


@documented()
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

    Returns
    -------
    NetworkResults
        A partial correlation, a p-value and an interval for each pair.

    Notes
    -----
    A partial correlation is that of two columns with every other held fixed. With two rows or more
    for each column, it comes from least squares. On wider data a Lasso finds each column's
    neighbours, which assumes that they are few. The rows must be independent.

    References
    ----------
    Meinshausen, N. and Buehlmann, P. (2006). High-dimensional graphs and variable selection with
    the Lasso. *Annals of Statistics* 34, 1436-1462.

    Examples
    --------
    >>> df = classo.make_sparse_regression(400, 6, seed=1)  # each x is tied to its neighbours
    >>> classo.network(df[["x1", "x2", "x3"]]).params.round(2).to_dict()
    {('x1', 'x2'): 0.64, ('x1', 'x3'): 0.03, ('x2', 'x3'): 0.66}
    """
    if missing == "indicator":
        raise OptionError("A network has no controls to fill. Pass missing='drop', or impute.")
    options = model_of("gaussian").changed({"always": always, "missing": missing})
    return NetworkResults(
        SavedNetwork(fit_network(data, options, environment(None, 1), n_jobs, progress))
    )
