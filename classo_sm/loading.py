"""Read back the fits and scans that `saving` wrote."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

from patsy import EvalEnvironment
from scipy import sparse

from . import archive, schema
from .exceptions import DataError
from .fitting.analysis import Analysis
from .fitting.appended import Appended
from .fitting.model import Model
from .fitting.options import Options, flag
from .fitting.scanning import Scan
from .formula import Encoder, Source
from .formula.storage import Arrays, reading, unpack, unpack_column, unpack_index
from .output import file_name
from .records import Checks, FitRecord, Rows, ScanRecord, Setup, Term
from .results.fit import Results
from .results.scan import ScanResults

_NO_DATA = (
    "This needs the data, but the results were saved without them. Fit the model again, and "
    "save it with include_data=True."
)


def load(path: str | os.PathLike[str], *, trusted: bool = False) -> Results | ScanResults:
    """Open results that `Results.save` or `ScanResults.save` wrote, in this or an older release.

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
    Results or ScanResults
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
    env = EvalEnvironment(EvalEnvironment.capture(1)._namespaces[-1:]) if trusted else None
    try:
        manifest, arrays = archive.read(name)
        with reading(manifest, archive.VERSION):
            reader = _Reader(manifest, arrays, trusted, env)
            return reader.scan() if manifest["type"] == "scan" else reader.fit()
    except DataError as error:
        raise DataError(f"Cannot load {name!r}. {error}") from error.__cause__


class RowsNotSaved(DataError, AttributeError):
    """Also an AttributeError, so that table makers can ask ``hasattr(results, "resid")``."""


def _no_data(env: EvalEnvironment | None) -> NoReturn:
    raise DataError(_NO_DATA)


def _no_rows() -> NoReturn:
    raise RowsNotSaved(_NO_DATA)


@dataclass(frozen=True)
class _Inputs:
    """Saved data and options, from which a fit or a scan can be made again."""

    source: Source
    options: Options
    appended: Appended | None
    scanned_terms: list[str] | None  # for a fit that was one turn of a scan

    def _model(self, env: EvalEnvironment | None, scan: bool) -> Model:
        return Model(self.source.with_env(env), self.options, scan=scan, appended=self.appended)

    def analysis(self, env: EvalEnvironment | None) -> Analysis:
        wanted = self.scanned_terms
        model = self._model(env, scan=wanted is not None)
        terms = [term for term in model.design.terms if wanted is None or term.name in wanted]
        return Analysis(model, self.options, terms)

    def scan(self, env: EvalEnvironment | None) -> Scan:
        return Scan(self._model(env, scan=True), self.options, None, None)


@dataclass(frozen=True)
class _Reader:
    manifest: Mapping[str, Any]
    arrays: Arrays
    trusted: bool
    env: EvalEnvironment | None

    def fit(self) -> Results:
        manifest, data = self.manifest, self.manifest["data"]
        terms = [Term(**self._fields(term, schema.TERM)) for term in manifest["terms"]]
        record = FitRecord(self._setup(), terms=terms, **self._fields(manifest["fit"], schema.FIT))
        d, p = len(record.names), len(record.column_names)
        if (record.params.shape, record.cov.shape, record.coef.shape) != ((d,), (d, d), (p,)):
            raise ValueError("the estimates do not match their names")
        encoder = Encoder.from_state(manifest["encoder"], self.arrays, self.trusted)
        checks = Checks(**self._fields(manifest["checks"], schema.CHECKS))
        if data is None:
            return Results(record, encoder, _no_data, checks, _no_rows)
        index = unpack_index(data["row_labels"], self.arrays)
        rows = Rows(index, **self._fields(data["rows"], schema.ROWS))
        return Results(record, encoder, self._inputs(data).analysis, checks, rows)

    def scan(self) -> ScanResults:
        manifest, data = self.manifest, self.manifest["data"]
        record = ScanRecord(self._setup(), **self._fields(manifest["scan"], schema.SCAN))
        if not record.params.shape == record.bse.shape == (len(record.names),):
            raise ValueError("the estimates do not match their names")
        root = unpack(manifest["correlation_root"], self.arrays)
        rebuild = _no_data if data is None else self._inputs(data).scan
        return ScanResults(record, rebuild, root, list(manifest["notes"]))

    def _fields(self, stored: Mapping[str, Any], keys: Mapping[str, str]) -> dict[str, Any]:
        """A key that an older file lacks is left to its field's default."""
        return {keys[key]: unpack(stored[key], self.arrays) for key in keys if key in stored}

    def _setup(self) -> Setup:
        return Setup(**self._fields(self.manifest["setup"], schema.SETUP))

    def _inputs(self, data: Mapping[str, Any]) -> _Inputs:
        source = Source.from_state(data["source"], self.arrays, self.trusted).with_env(self.env)
        index = source.frame.index

        def vector(stored: Any) -> Any:
            if not isinstance(stored, dict):
                return stored
            values = unpack_column(stored["column"], self.arrays)
            return values.set_axis(index).rename(stored["name"])

        clusters = [vector(stored) for stored in data["clusters"]]
        options = Options(
            **self._fields(data["options"], schema.OPTIONS),
            **{field: vector(data["vectors"].get(key)) for key, field in schema.VECTORS.items()},
            cluster=clusters[0] if len(clusters) == 1 else clusters or None,
        )
        appended = data["appended"] and self._appended(data["appended"], len(index))
        return _Inputs(source, options, appended, data.get("scanned_terms"))

    def _appended(self, stored: Mapping[str, Any], nobs: int) -> Appended:
        shape = nobs, len(stored["names"])
        if "dense" in stored:
            matrix = unpack(stored["dense"], self.arrays).reshape(shape)
        else:
            matrix = sparse.csc_matrix(tuple(unpack(stored["csc"], self.arrays)), shape)
            matrix.check_format(full_check=True)  # compiled code takes its indices on trust
        return Appended(matrix, stored["names"])
