"""Tell maketables how to read our results, once the user has imported it.

Its extractor for statsmodels takes anything that has ``params``, and is asked before any that is
registered later. So ours must go to the front of its list.
"""

from __future__ import annotations

import importlib.util
import sys
from collections.abc import Sequence
from types import ModuleType
from typing import Any

import pandas as pd

from .habits import Habits, absorbed_names, table_rows

_PACKAGE = "maketables"
_ATTRIBUTES = {
    **{"N": "nobs", "r2": "rsquared", "adj_r2": "rsquared_adj", "pseudo_r2": "prsquared"},
    **{
        name: name
        for name in ("llnull", "aic", "bic", "df_model", "df_resid", "fvalue", "f_pvalue")
    },
    "ll": "llf",
}


class Extractor:
    """maketables' ``ModelExtractor`` protocol."""

    def can_handle(self, model: Any) -> bool:
        return isinstance(model, Habits)

    def coef_table(self, model: Any) -> pd.DataFrame:
        table = model.summary_frame().iloc[:, :4].set_axis(["b", "se", "t", "p"], axis=1)
        for level in (95, 90):
            table[[f"ci{level}l", f"ci{level}u"]] = model.conf_int(1 - level / 100)
        return table.rename_axis("Coefficient")

    def depvar(self, model: Any) -> str:
        return str(model.model.endog_names)

    def fixef_string(self, model: Any) -> str | None:
        return "+".join(absorbed_names(model, "^")) or None  # as pyfixest has them

    def stat(self, model: Any, key: str) -> Any:
        setup = model._record.setup
        if key == "se_type":
            return f"by: {'+'.join(setup.cluster_names)}" if setup.cluster_names else setup.cov_type
        if key == "n_clusters":
            return ", ".join(f"{count:,}" for count in setup.cluster_counts) or None
        if key in _ATTRIBUTES:
            return getattr(model, _ATTRIBUTES[key], None)
        return table_rows(model).get(key) or None

    def vcov_info(self, model: Any) -> dict[str, Any]:
        names = model._record.setup.cluster_names
        return {"vcov_type": model.cov_type, "clustervar": "+".join(names) or None}

    def default_stat_keys(self, model: Any) -> list[str]:
        # A row's label is looked up for the first column's package alone, so these are their own.
        own = ["Method", "Controls offered", "Controls selected", "n_clusters"]
        return ["N", "se_type", *(key for key in own if self.stat(model, key))]

    def supported_stats(self, model: Any) -> set[str]:
        keys = {*_ATTRIBUTES, *self.default_stat_keys(model)}
        return {key for key in keys if self.stat(model, key) is not None}

    def var_labels(self, model: Any) -> None:
        return None

    stat_labels = sample_split = var_labels


def _register(package: ModuleType) -> None:
    extractor = Extractor()
    if hasattr(package, "register_extractor"):
        package.register_extractor(extractor)
    listed = getattr(getattr(package, "extractors", None), "_EXTRACTOR_REGISTRY", [])
    listed.sort(key=lambda one: one is not extractor)


class _AfterImport:
    """A finder that leaves every import as it was, and registers ours after that one package's."""

    def __init__(self) -> None:
        self._asking = False

    def find_spec(self, name: str, path: Sequence[str] | None, target: Any = None) -> Any:
        if name != _PACKAGE or self._asking:
            return None
        self._asking = True
        try:
            spec: Any = importlib.util.find_spec(name)
        finally:
            self._asking = False
        if spec is not None and hasattr(spec.loader, "exec_module"):
            run = spec.loader.exec_module

            def exec_module(module: ModuleType) -> None:
                run(module)
                if module.__name__ == _PACKAGE:
                    _register(module)

            spec.loader.exec_module = exec_module
        return spec


def register_when_imported() -> None:
    if _PACKAGE in sys.modules:
        _register(sys.modules[_PACKAGE])
    else:
        sys.meta_path.insert(0, _AfterImport())
