"""Open saved results."""

from __future__ import annotations

import os
import sys
from functools import partial

from patsy import EvalEnvironment

from .exceptions import DataError
from .fitting.checking import flag
from .output import file_name
from .records import NetworkRecord
from .results.average import AverageResults
from .results.backing import Backing
from .results.fit import Results
from .results.network import NetworkResults
from .results.scan import ScanResults
from .storage.reading import SavedScan, read


def load(
    path: str | os.PathLike[str], *, trusted: bool = False
) -> Results | ScanResults | NetworkResults:
    """Open results that a result's ``save`` wrote, in this or an older release.

    Loading runs no code from the file, and solves nothing.

    Parameters
    ----------
    path : str or path-like
        The file.
    trusted : bool
        Let predictions and refits run the saved formula as Python code, with your own
        functions. Otherwise it may use only arithmetic and known transforms, such as
        ``np.log``, ``C`` and ``bs``.

    Returns
    -------
    Results, ScanResults or NetworkResults
        Refits and residuals need a file that was saved with ``include_data=True``.

    Raises
    ------
    DataError
        If the file is missing, damaged, of another kind, or from a newer release.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import classo_sm as classo
    >>> df = classo.make_sparse_regression(100, 50, seed=1)
    >>> res = classo.ols("y ~ x3 | .", data=df)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "fit.classo")
    ...     res.save(path)
    ...     loaded = classo.load(path)
    >>> str(loaded.summary()) == str(res.summary())
    True
    """
    name, trusted = file_name(path), flag("trusted", trusted)
    # Only the caller's globals, so that the results keep no function's locals alive.
    env = EvalEnvironment([sys._getframe(1).f_globals]) if trusted else None
    try:
        saved = read(name, trusted, env)
    except DataError as error:
        raise DataError(f"Cannot load {name!r}. {error}") from error.__cause__
    if isinstance(saved, NetworkRecord):
        return NetworkResults(saved)
    if isinstance(saved, SavedScan):
        scan = saved.inputs.scan if saved.inputs else None
        return ScanResults(saved.record, scan, saved.correlation_root, saved.notes)
    if saved.average is not None:
        average = saved.inputs.average if saved.inputs else None
        return AverageResults(saved.record, saved.encoder, saved.checks, saved.average, average)
    analysis = partial(saved.inputs.analysis, saved.record) if saved.inputs else None
    backing = Backing(analysis, saved.checks, saved.rows, saved.statistics, saved.margins)
    return Results(saved.record, saved.encoder, backing)
