"""The public function."""

from __future__ import annotations

from collections.abc import Iterable

from ..exceptions import OptionError, warn
from ..results.results import Results
from .joining import cautions, joined, refuse_mismatch
from .results import PooledResults


def pool(results: Iterable[Results]) -> PooledResults:
    """Join the fits of multiply imputed data by Rubin's rules.

    Parameters
    ----------
    results : iterable of Results
        One model or `ate`, fitted with the same options to each imputed table. Each fit may select
        other controls. The imputer should see the outcome and the targets, and draw its values.

    Returns
    -------
    Results
        Its summary has each target's fraction of missing information, ``fmi``. Its ``means()``,
        ``get_margeff()`` and ``effect()`` follow Rubin's rules too.

    Examples
    --------
    >>> import numpy as np, classo_sm as classo
    >>> from statsmodels.imputation.mice import MICEData
    >>> df = classo.make_sparse_regression(100, 10, seed=1)
    >>> df.loc[:19, "x2"] = np.nan
    >>> imputer = MICEData(df)
    >>> fits = [classo.ols("y ~ x1 | .", imputer.next_sample().copy()) for _ in range(5)]
    >>> classo.pool(fits).imputations.shape
    (5, 1)
    """
    fits = list(results) if isinstance(results, Iterable) else [results]
    for fit in fits:
        if not isinstance(fit, Results) or isinstance(fit, PooledResults):
            raise OptionError(
                f"pool takes a list of fits, from ols, ate and the like, not {type(fit).__name__}. "
                "Fit one model to each imputed table."
            )
    if len(fits) < 2:
        raise OptionError("pool needs two fits or more, one for each imputed table. Use about 20.")
    refuse_mismatch(fits)
    found = PooledResults(joined(fits), fits)
    for text in cautions(found._record):
        warn(text)
    return found
