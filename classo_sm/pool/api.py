"""The public function."""

from __future__ import annotations

from collections.abc import Iterable

from ..docstrings import documented, examples
from ..exceptions import OptionError, warn
from ..results.results import Results
from .joining import cautions, joined, refuse_mismatch
from .results import PooledResults


@documented(examples.IMPUTED)
def pool(results: Iterable[Results]) -> PooledResults:
    """Join the fits of multiply imputed data by Rubin's rules.

    Parameters
    ----------
    results : iterable of Results
        One model or `ate`, fitted with the same options to each imputed table. Each fit may select
        other controls. The imputer should see the outcome and the targets, and draw its values.

    Returns
    -------
    PooledResults
        Its summary has each target's fraction of missing information, ``fmi``.

    Notes
    -----
    The pooled variance is the mean of the fits' own, plus the variance between their estimates.
    ``means()``, ``get_margeff()`` and ``effect()`` follow the same rules. About twenty imputed
    tables are usual. Fits that ask different questions are refused.

    References
    ----------
    Barnard, J. and Rubin, D. B. (1999). Small-sample degrees of freedom with multiple imputation.
    *Biometrika* 86, 948-955.

    Examples
    --------
    >>> res = classo.pool([classo.ols("y ~ d | .", table) for table in tables])
    >>> res.imputations.shape
    (3, 1)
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
