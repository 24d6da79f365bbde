"""Read back the fits and scans that `writing` wrote."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from patsy import EvalEnvironment
from scipy import sparse

from .._typing import Floats
from ..core.covariances.effective import Condensed
from ..core.families import FAMILIES, Family
from ..core.inference.fieller import RatioTest
from ..core.methods import METHODS
from ..exceptions import DataError
from ..fitting.analysis import Analysis
from ..fitting.appended import Appended
from ..fitting.averaging import Aim, Average
from ..fitting.model import Model
from ..fitting.options import CHOICES, LINEAR, Options
from ..fitting.scanning import Scan
from ..formula import Encoder, Source
from ..records import (
    AVERAGE_KIND,
    AverageRecord,
    Checks,
    FitRecord,
    MarginsRecord,
    NetworkRecord,
    Rows,
    ScanRecord,
    Setup,
    Term,
    function_name,
)
from . import archive, migrations, schema, vetting
from .formulas import unpack_encoder, unpack_source
from .values import Arrays, reading, unpack, unpack_column, unpack_index


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """Saved data and options, from which a fit or a scan can be made again."""

    source: Source
    options: Options
    appended: Appended | None
    scanned_terms: list[str] | None  # for a fit that was one turn of a scan
    aim: Aim | None  # for an average effect

    def _model(self, env: EvalEnvironment | None, scan: bool) -> Model:
        return Model(self.source.with_env(env), self.options, scan=scan, appended=self.appended)

    def analysis(self, record: FitRecord, env: EvalEnvironment | None) -> Analysis:
        wanted = self.scanned_terms
        model = self._model(env, scan=wanted is not None)
        terms = [term for term in model.design.terms if wanted is None or term.name in wanted]
        design = model.design
        found = [name for term in terms for name in term.names], design.column_names
        saved = record.names, record.column_names, record.unpenalised_names
        if [*map(len, found), len(design.unpenalised_names)] != [*map(len, saved)]:
            raise DataError(
                "The saved data do not give the columns of the saved fit, so the file is damaged. "
                "Fit the model again."
            )
        return Analysis(model, self.options, terms)

    def average(self, env: EvalEnvironment | None) -> Average:
        return Average(self.source.with_env(env), self.options, self.aim or Aim())

    def scan(self, env: EvalEnvironment | None) -> Scan:
        return Scan(self._model(env, scan=True), self.options, None, None)


@dataclass(frozen=True, kw_only=True)
class SavedFit:
    record: FitRecord
    encoder: Encoder
    checks: Checks
    statistics: dict[str, float | str] | None
    margins: MarginsRecord | None
    average: AverageRecord | None
    rows: Rows | None  # these two are None in a file without the data
    inputs: Inputs | None


@dataclass(frozen=True, kw_only=True)
class SavedScan:
    record: ScanRecord
    correlation_root: Floats
    notes: list[str]
    inputs: Inputs | None


def read(
    name: str, trusted: bool, env: EvalEnvironment | None
) -> SavedFit | SavedScan | NetworkRecord:
    manifest, arrays = archive.read(name)
    with reading(manifest, archive.VERSION):
        arrays = migrations.upgrade(manifest, arrays)
        reader = _Reader(manifest=manifest, arrays=arrays, trusted=trusted, env=env)
        _require_known("type", manifest["type"], ("fit", "scan", "average", "network"))
        if manifest["type"] == "network":
            return reader.network()
        return reader.scan() if manifest["type"] == "scan" else reader.fit()


@dataclass(frozen=True, kw_only=True)
class _Reader:
    manifest: Mapping[str, Any]
    arrays: Arrays
    trusted: bool
    env: EvalEnvironment | None

    def fit(self) -> SavedFit:
        manifest, data = self.manifest, self.manifest["data"]
        terms = [Term(**self._fields(term, schema.TERM)) for term in manifest["terms"]]
        test = manifest.get("ratio_test")
        record = FitRecord(
            setup=self._setup(),
            terms=terms,
            supports=[
                Condensed(**self._fields(x, schema.SUPPORT)) for x in manifest.get("supports", ())
            ],
            ratio_test=test and RatioTest(**self._fields(test, schema.RATIO_TEST)),
            **self._fields(manifest["fit"], schema.FIT),
        )
        encoder = unpack_encoder(manifest["encoder"], self.arrays, self.trusted)
        checks = Checks(**self._fields(manifest["checks"], schema.CHECKS))
        vetting.fit(record, encoder, checks)
        vetting.require((manifest["type"] == "average") == bool(record.setup.estimand), "'type'")
        rows = average = margins = None
        inputs = None if data is None else self._inputs(data)
        if manifest["type"] == "average":
            average = AverageRecord(**self._fields(manifest["average"], schema.AVERAGE))
            vetting.average(average, record)
        elif data is not None:
            index = unpack_index(data["row_labels"], self.arrays)
            rows = Rows(index=index, **self._fields(data["rows"], schema.ROWS))
            vetting.rows(rows, record)
        if (stored := manifest.get("margins")) is not None:
            vetting.margins(margins := MarginsRecord(**self._fields(stored, schema.MARGINS)))
        if (statistics := manifest.get("statistics")) is not None:
            statistics = {key: unpack(x, self.arrays) for key, x in statistics.items()}
            vetting.require(vetting.conforms(statistics, dict[str, float | str]), "'statistics'")
        return SavedFit(
            average=average,
            statistics=statistics,
            margins=margins,
            record=record,
            encoder=encoder,
            checks=checks,
            rows=rows,
            inputs=inputs,
        )

    def network(self) -> NetworkRecord:
        record = NetworkRecord(**self._fields(self.manifest["network"], schema.NETWORK))
        vetting.network(record)
        return record

    def scan(self) -> SavedScan:
        manifest, data = self.manifest, self.manifest["data"]
        record = ScanRecord(setup=self._setup(), **self._fields(manifest["scan"], schema.SCAN))
        root = unpack(manifest["correlation_root"], self.arrays)
        vetting.scan(record, root, manifest["notes"])
        return SavedScan(
            record=record,
            correlation_root=root,
            notes=manifest["notes"],
            inputs=None if data is None else self._inputs(data),
        )

    def _fields(self, stored: Mapping[str, Any], keys: Mapping[str, str]) -> dict[str, Any]:
        """A key that an older file lacks is left to its field's default."""
        return {keys[key]: unpack(stored[key], self.arrays) for key in keys if key in stored}

    def _setup(self) -> Setup:
        stored = self.manifest["setup"]
        if stored["kind"] == AVERAGE_KIND:
            family, instrumented = LINEAR, stored["estimand"].startswith("l")
        else:
            family, instrumented = _model(stored["kind"])
            _require_known("method", stored["method"], METHODS)
        fields = self._fields(stored, schema.SETUP)
        return Setup(family=family.name, instrumented=instrumented, **fields)

    def _inputs(self, data: Mapping[str, Any]) -> Inputs:
        source = unpack_source(data["source"], self.arrays, self.trusted).with_env(self.env)
        index = source.frame.index

        def vector(stored: Any) -> Any:
            if not isinstance(stored, dict):
                return stored
            values = unpack_column(stored["column"], self.arrays)
            if len(values) != len(index):  # labels for the complete rows
                return values.to_numpy()
            return values.set_axis(index).rename(stored["name"])

        clusters = [vector(stored) for stored in data["clusters"]]
        family, instrumented = _model(data["options"]["kind"])
        given = self._fields(data["options"], schema.OPTIONS)
        for name, known in CHOICES.items():
            if given.get(name) is not None:
                _require_known(name, given[name], known)
        options = Options(
            family=family,
            instrumented=instrumented,
            **given,
            **{field: vector(data["vectors"].get(key)) for key, field in schema.VECTORS.items()},
            cluster=clusters[0] if len(clusters) == 1 else clusters or None,
        )
        vetting.options(options)
        vetting.require(vetting.conforms(data.get("scanned_terms"), list[str] | None), "a term")
        appended = data["appended"] and self._appended(data["appended"], len(index))
        return Inputs(
            source=source,
            options=options,
            appended=appended,
            scanned_terms=data.get("scanned_terms"),
            aim=vetting.typed(Aim(**self._fields(data["aim"], schema.AIM)))
            if "aim" in data
            else None,
        )

    def _appended(self, stored: Mapping[str, Any], nobs: int) -> Appended:
        shape = nobs, len(stored["names"])
        if "csc" in stored:
            matrix = sparse.csc_matrix(tuple(unpack(stored["csc"], self.arrays)), shape)
            matrix.check_format(full_check=True)  # compiled code takes its indices on trust
        else:
            matrix = unpack(stored["dense"], self.arrays).reshape(shape)
        vetting.require(vetting.conforms(stored["names"], list[str]), "the controls' names")
        return Appended(matrix, stored["names"])


def _model(kind: str) -> tuple[Family, bool]:
    """Return the family of the function named ``kind``, and whether it has instruments."""
    models = {
        function_name(family.name, instrumented): (family, instrumented)
        for family in FAMILIES.values()
        for instrumented in {False, "instruments" in family.options}
    }
    _require_known("model", kind, models)
    return models[kind]


def _require_known(what: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise DataError(
            f"Its {what} is {name!r}, which this release does not know. Open it with the release "
            "that saved it, or a later one."
        )
