"""What a command found, in each of the output formats."""

from __future__ import annotations

import csv
import io
import json
import math
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from ..network.results import NetworkResults
from ..postestimation.comparing import Comparison
from ..results.hypotheses import curve_tests
from ..results.printing.rounding import figure, pvalue
from ..results.printing.summary import Cells, Summary, spreadsheet_text
from ..results.printing.tables import PrintedFrame, tidy
from ..results.records import Setup
from ..results.results import Results
from ..scan.results import ScanResults

FORMATS = ("text", "csv", "json", "latex", "html")
SUFFIXES = {".csv": "csv", ".json": "json", ".tex": "latex", ".html": "html", ".htm": "html"}
_TOP = 10


@dataclass(frozen=True)
class Report:
    pages: list[Summary]  # for people
    table: pd.DataFrame  # for CSV
    facts: dict[str, Any]  # for JSON
    notes: list[str]

    def render(self, kind: str) -> str:
        if kind == "csv":
            return _as_csv(self.table)
        if kind == "json":
            content = _plain({**self.facts, "notes": self.notes})
            return json.dumps(content, indent=2, allow_nan=False) + "\n"
        text = "\n\n".join(getattr(page, f"as_{kind}")() for page in self.pages) + "\n"
        # A fragment of HTML declares no encoding, so only ASCII is sure to be read rightly.
        return text.encode("ascii", "xmlcharrefreplace").decode() if kind == "html" else text


def of_fit(results: Results, alpha: float, comparison: Comparison | None) -> Report:
    setup, summary = results._record.setup, results.summary(alpha)
    pages, table = [summary], tidy(results.summary_frame(alpha))
    facts = {
        **_facts(setup, alpha),
        "converged": results.converged,
        "assumes_sparsity": results.assumes_sparsity,
        "selected": results.selected,
        "estimates": table,
    }
    if (ratios := results._ratios(alpha)) is not None:
        facts["ratios"] = tidy(ratios)
    if len(tests := curve_tests(results._record)):
        facts["curves"] = tests.rename_axis("test").reset_index()
    facts |= results._more_json()
    if comparison is not None:
        table = facts["comparison"] = comparison.reset_index()
        pages.append(comparison.summary())
    return Report(pages, table, facts, summary.notes)


def with_randomization_test(report: Report, pvalues: pd.Series) -> Report:
    rows = [[str(name), pvalue(value)] for name, value in pvalues.items()]
    page = Summary("Randomisation Test", [], [Cells(["", "exact p-value"], rows)], [])
    table = report.table.assign(pvalue_randomization=report.table["target"].map(pvalues))
    facts = report.facts | {"randomization_test": tidy(pvalues.to_frame("pvalue"))}
    return Report([*report.pages, page], table, facts, report.notes)


def with_balance(report: Report, balance: PrintedFrame) -> Report:
    """Return the report with a trial's baseline table. A CSV file holds the estimates alone."""
    rows = [[name, *map(figure, values)] for name, *values in balance.itertuples()]
    page = Summary("Baseline Means", [], [Cells(["", *balance.columns], rows)], [*balance._notes])
    by_control = {name: row.to_dict() for name, row in balance.iterrows()}
    return replace(
        report, pages=[page, *report.pages], facts=report.facts | {"balance": by_control}
    )


def of_scan(results: ScanResults, alpha: float, top: int | None, adjust: str | None) -> Report:
    summary, table = results.summary(top or _TOP, alpha), tidy(results.summary_frame(alpha))
    if adjust:
        at = table.columns.get_loc("pvalue") + 1
        table.insert(at, "pvalue_adjusted", results.adjust(adjust).to_numpy())
    best = table.dropna(subset="pvalue").sort_values("pvalue", kind="stable").head(top or _TOP)
    pages = [summary]
    if adjust and len(best):
        pages.append(_adjusted(best["target"], best, adjust))
    table = best if top else table
    facts = {**_facts(results._record.setup, alpha), "adjust": adjust, "estimates": table}
    return Report(pages, table, facts, summary.notes)


def of_network(
    results: NetworkResults, alpha: float, top: int | None, adjust: str | None
) -> Report:
    summary, table = results.summary(top or _TOP, alpha), results.summary_frame(alpha).reset_index()
    pages = [summary]
    if adjust:
        table["pvalue_adjusted"] = results.adjust(adjust).to_numpy()
        best = table.nsmallest(top or _TOP, "pvalue")
        pages.append(_adjusted(best["first"] + " & " + best["second"], best, adjust))
    table = table.nsmallest(top, "pvalue") if top else table
    facts = {"model": "network", "nobs": results.nobs, "dropped": results._record.dropped}
    facts |= {"alpha": alpha, "adjust": adjust, "estimates": table}
    return Report(pages, table, facts, summary.notes)


def _adjusted(names: pd.Series, best: pd.DataFrame, adjust: str) -> Summary:
    columns = (map(pvalue, best[column]) for column in ("pvalue", "pvalue_adjusted"))
    rows = [list(row) for row in zip(names, *columns, strict=True)]
    return Summary("Adjusted P-values", [], [Cells(["", "p-value", adjust], rows)], [])


def _facts(setup: Setup, alpha: float) -> dict[str, Any]:
    return {
        "model": setup.kind,
        "formula": setup.formula,
        "method": setup.method,
        "tuning": setup.tuning,
        "penalty": setup.penalty,
        "penalty_type": setup.penalty_type,
        "cov_type": setup.cov_type,
        "use_t": setup.use_t,
        "nobs": setup.nobs,
        "dropped": setup.dropped,
        "alpha": alpha,
    }


def _plain(value: Any) -> Any:
    """Turn tables into lists of objects, and what JSON has no number for into null."""
    if isinstance(value, pd.DataFrame):
        return [_plain(row) for row in value.to_dict("records")]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _as_csv(table: pd.DataFrame) -> str:
    out = io.StringIO()
    # Quoted text stays one cell even in a spreadsheet that splits at semicolons.
    writer = csv.writer(out, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    out.write(",".join(table.columns) + "\n")
    writer.writerows(
        [spreadsheet_text(x) if isinstance(x, str) else "" if math.isnan(x) else x for x in row]
        for row in table.itertuples(index=False)
    )
    return out.getvalue()
