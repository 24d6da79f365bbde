"""What lets any result be saved and loaded, and find its way back to its data."""

from __future__ import annotations

import os
import sys
from dataclasses import replace
from typing import Any, ClassVar, Generic, TypeVar

from patsy import EvalEnvironment

from ..docstrings import documented, examples
from ..exceptions import DataError, NotAvailable, OptionError
from ..options.checking import flag
from ..output import file_name
from ..storage import archive, codec, migrations
from ..storage.codec import Decoder
from ..storage.values import reading
from .printing.summary import PrintsSummary

Saved = TypeVar("Saved")
Live = TypeVar("Live")

NO_DATA = (
    "This needs the data, but the results were saved without them. Fit the model again, and "
    "save it with include_data=True."
)
KINDS: dict[str, type[Stored]] = {}  # each class of results, by the name that files know it by


class Stored(PrintsSummary, Generic[Saved, Live]):
    """Results that are read from one record. New ones hold the live analysis behind it too."""

    _kind: ClassVar[str]
    _type: ClassVar[str] = "fit"  # which of the manifest's layouts it has
    _saved_as: ClassVar[type]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "_kind" in vars(cls):
            KINDS[cls._kind] = cls

    def __init__(self, saved: Saved, live: Live | None = None) -> None:
        self._saved, self._solved = saved, live

    def _live(self, env: EvalEnvironment | None = None) -> Live:
        """Return the analysis. A loaded result solves it again when it is first needed."""
        if self._solved is None:
            if (data := getattr(self._saved, "data", None)) is None:
                raise NotAvailable(NO_DATA)
            self._solved = self._solve(replace(data, source=data.source.with_env(env)))
        return self._solved

    def _solve(self, data: Any) -> Live:
        raise NotImplementedError

    def _with_data(self) -> Saved:
        raise OptionError("include_data= does not apply: these results keep none. Leave it out.")

    def _without_data(self) -> Saved:
        return self._saved

    @documented(examples.FIT)
    def save(self, path: str | os.PathLike[str], *, include_data: bool = False) -> None:
        """Write the results to a file that `load` opens, in this release and every later one.

        Parameters
        ----------
        path : path
            A file of ours is replaced, whole or not at all. Any other is refused.
        include_data : bool
            Keep the data too. Refits, score intervals and anything by row need them.

        Examples
        --------
        >>> res.save("fit.classo")
        >>> classo.load("fit.classo").params.round(2).to_dict()
        {'x3': -1.94, 'x7': 0.04}
        """
        saved = self._with_data() if flag("include_data", include_data) else self._without_data()
        content, arrays = codec.encode(saved)
        archive.write(path, {"type": self._type, "results": self._kind, **content}, arrays)

    @documented(examples.FIT)
    def remove_data(self) -> None:
        """Keep only what `save` writes by default, so that a pickle holds no row or person.

        Examples
        --------
        >>> res.remove_data()
        >>> res.params.round(2).to_dict()
        {'x3': -1.94, 'x7': 0.04}
        """
        self.__dict__ = vars(type(self)(self._without_data()))


def load(path: str | os.PathLike[str], *, trusted: bool = False) -> Any:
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
        manifest, arrays = archive.read(name)
        with reading(manifest, archive.VERSION):
            arrays = migrations.upgrade(manifest, arrays)
            records = {name: kind._saved_as for name, kind in KINDS.items()}
            found = Decoder(records, arrays, trusted, env).decode(manifest)
            return KINDS[found.kind](found.saved)
    except DataError as error:
        raise DataError(f"Cannot load {name!r}. {error}") from error.__cause__
