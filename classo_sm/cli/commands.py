"""Run each command but ``classo demo``."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import fields
from functools import partial
from typing import Any

from ..ate import api as ate_api
from ..ate.estimand import Estimand
from ..core.covariances import COVARIANCES
from ..cox.api import cox
from ..exceptions import DataError, OptionError
from ..formula.table import spell
from ..iv.api import iv
from ..network import api as network_api
from ..network.results import NetworkResults
from ..options import vocabulary
from ..options.checking import choice, number, whole
from ..options.options import family_named, function_name
from ..output import file_name, replacing
from ..pool import api as pool_api
from ..postestimation.comparing import Comparison
from ..reader import read_table
from ..regression import api as regression_api
from ..results.estimates import ADJUSTMENTS, PVALUE_ADJUSTMENTS
from ..results.results import Results
from ..results.stacks import Stack
from ..results.stored import load
from ..scan import api as scan_api
from ..scan.results import ScanResults
from ..storage.archive import refuse_foreign
from . import report
from .console import Console

# The flags that are options of the same name in Python.
_OPTIONS = (
    *("weights", "offset", "exposure", "subset", "missing", "sampling_strata", "n_jobs"),
    *("method", "tuning", "penalty", "node_penalty", "penalty_type", "solver", "maxiter", "tol"),
    *("seed", "firth", "ties", "select_instruments", "cov_type", "cluster", "time", "panel"),
)
_NOT_TEXT = """.xlsx .xlsm .xls .ods .doc .docx .odt .rtf .pdf .png .parquet .feather .dta .sav .rds
    .rdata .sas7bdat .xpt .pkl .classo .zip .gz .bz2 .xz"""
_REGRESSIONS = {**vars(regression_api), "cox": cox, "iv": iv}
_TERMS = ("always", "absorb", "strata", "instruments")
_READING = ("sep", "decimal", "thousands", "encoding", "header", "sheet", "totals")


def fit(args: Namespace, console: Console) -> None:
    family = family_named(args.family)
    if args.instruments and "instruments" not in family.options:
        raise OptionError(f"--instruments needs a linear model, not --family {args.family}.")
    results = _run(_REGRESSIONS[function_name(family.name, bool(args.instruments))], args)
    if args.compare is not None and isinstance(results, Stack):
        raise OptionError("--compare takes one outcome. Fit each by itself.")
    comparison = None if args.compare is None else _compare(results, args.compare, args.alpha)
    _deliver(results, _report(results, args, comparison), args, console)


def ate(args: Namespace, console: Console) -> None:
    asked = {x.name: getattr(args, x.name) for x in fields(Estimand)}
    results = _run(partial(ate_api.ate, by=args.by, **asked), args)
    _deliver(results, _report(results, args, None), args, console)


def _report(results: Any, args: Namespace, comparison: Comparison | None) -> report.Report:
    found = report.of_fit(results, args.alpha, comparison)
    if args.randomization_test:
        found = report.with_randomization_test(found, results.randomization_test())
    return report.with_balance(found, results.balance()) if args.balance else found


def scan(args: Namespace, console: Console) -> None:
    top, adjust = _ranking(args, ADJUSTMENTS)
    results = _run(partial(scan_api.scan, family=args.family), args)
    _deliver(results, report.of_scan(results, args.alpha, top, adjust), args, console)


def network(args: Namespace, console: Console) -> None:
    top, adjust = _ranking(args, PVALUE_ADJUSTMENTS)
    results = _run(network_api.network, args)
    _deliver(results, report.of_network(results, args.alpha, top, adjust), args, console)


def pool(args: Namespace, console: Console) -> None:
    number("--alpha", args.alpha, below=1.0)
    _check_paths(args, args.fits)
    results = pool_api.pool(map(load, args.fits))
    _deliver(results, report.of_fit(results, args.alpha, None), args, console)


def _ranking(args: Namespace, adjustments: Sequence[str]) -> tuple[int | None, str | None]:
    top = None if args.top is None else whole("--top", args.top, 1)
    if args.adjust is None:
        return top, None
    return top, choice("--adjust", args.adjust, adjustments, vocabulary.ADJUSTMENTS)


def _run(fitter: Callable[..., Any], args: Namespace) -> Any:
    """Check all that can be checked before the work starts, then read the file and fit."""
    number("--alpha", args.alpha, below=1.0)
    _check_paths(args, [args.file])
    options = _options(args)
    markers = None if args.na is None else [marker for marker in args.na if marker]
    data = read_table(args.file, **{x: getattr(args, x) for x in _READING}, na_values=markers)
    for name in _TERMS:
        if given := vars(args).get(name):
            options[name] = " + ".join(spell(x) if x in data.columns else x for x in given)
    if within := vars(args).get("randomized_within"):
        options["randomized"] = " + ".join(spell(x) if x in data.columns else x for x in within)
    # A formula can see its caller's variables, so the call comes from a frame that has none.
    first = (args.formula, data) if "formula" in args else (data,)
    return eval("__fit__()", {"__fit__": partial(fitter, *first, **options)})


def _options(args: Namespace) -> dict[str, Any]:
    options = {name: value for name in _OPTIONS if (value := vars(args).get(name)) is not None}
    if vars(args).get("randomized") or vars(args).get("randomized_within"):
        options["randomized"] = True
    elif vars(args).get("balance") or vars(args).get("randomization_test"):
        raise OptionError("--balance and --randomization-test are for a trial. Add --randomized.")
    if len(options.get("cluster", ())) == 1:
        (options["cluster"],) = options["cluster"]
    if "cov_type" not in args:
        return options
    lagged = next(x for x in COVARIANCES.values() if "maxlags" in x.keywords)
    words = vocabulary.VALUES["cov_type"]
    named = args.cov_type and COVARIANCES[choice("cov_type", args.cov_type, COVARIANCES, words)]
    if args.maxlags is not None:
        if named and "maxlags" not in named.keywords:
            raise OptionError(f"--maxlags is for --cov-type {lagged.name}, not {args.cov_type}.")
        options.update(cov_type=(named or lagged).name, cov_kwds={"maxlags": args.maxlags})
    if named and named.clustered and not (args.cluster or args.sampling_strata or args.panel):
        raise OptionError(f"--cov-type {args.cov_type} needs the clusters. Add --cluster COLUMN.")
    return options


def _check_paths(args: Namespace, inputs: Sequence[str]) -> None:
    if vars(args).get("include_data") and args.save is None:
        raise OptionError("--include-data belongs with --save PATH.")
    if (suffix := _suffix(args.out)) in _NOT_TEXT.split():
        raise OptionError(
            f"--out writes text, and not a {suffix} file. End the name in .csv, which spreadsheets "
            "and statistics programs open; or in .html, .tex, .json or .txt."
        )
    taken = dict.fromkeys(map(file_name, inputs), "the input file")
    for flag, path in (("--out", args.out), ("--save", args.save)):
        if path is None:
            continue
        name = file_name(path)
        for other, what in taken.items():
            if _same_file(name, other):
                raise OptionError(f"{flag} {name!r} would overwrite {what}. Choose another name.")
        if os.path.isdir(name):
            raise DataError(f"{flag} {name!r} is a folder. Give a file's name.")
        if not os.path.isdir(os.path.dirname(name) or "."):
            raise DataError(f"{flag} {name!r} is in a folder that does not exist.")
        taken[name] = f"the file of {flag}"
    if args.save is not None:
        refuse_foreign(args.save)


def _suffix(path: str | None) -> str:
    return os.path.splitext(path or "")[1].lower()


def _same_file(a: str, b: str) -> bool:
    try:
        return os.path.samefile(a, b)
    except OSError:
        return os.path.normcase(os.path.realpath(a)) == os.path.normcase(os.path.realpath(b))


def _compare(results: Results, listed: str, alpha: float) -> Comparison:
    """Compare the listed methods, or the usual ones, and always the one that was fitted."""
    table = results.compare(listed.replace(",", " ").split() or None, alpha)
    methods = list(table.index.unique("method"))
    return (
        table if results.method in methods else results.compare([results.method, *methods], alpha)
    )


def _deliver(
    results: Results | ScanResults | NetworkResults,
    found: report.Report,
    args: Namespace,
    console: Console,
) -> None:
    if args.save is not None:
        results.save(
            args.save, **({"include_data": True} if vars(args).get("include_data") else {})
        )
    kind = args.format or report.SUFFIXES.get(_suffix(args.out), "text")
    text = found.render(kind)
    if kind == "csv":
        for note in found.notes:
            console.say("note", note)
    if args.out is None:
        console.show(text)
    else:
        with replacing(args.out) as stream:
            stream.write(text.encode("utf-8", "backslashreplace"))
