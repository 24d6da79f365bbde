"""The commands and their flags. Each flag is public: add to them, but change none."""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn

from .._version import __version__
from ..ate.estimand import Estimand
from ..core.families import FAMILIES
from ..exceptions import OptionError, alternatives, did_you_mean
from ..options.options import CHOICES, DEFAULTS, LINEAR
from ..results.estimates import ADJUSTMENTS, PVALUE_ADJUSTMENTS
from .report import FORMATS

_FIT_EXAMPLES = """\
  classo fit wages.csv 'np.log(wage) ~ educ | .' --compare
  classo fit panel.xlsx 'y ~ policy | .' --absorb 'firm + year' --cluster firm
  classo fit trial.dta 'cured ~ dose | . - id' --family logit --format json
  classo fit wages.csv 'wage ~ educ | .' --instruments distance --out table.tex
"""
_ATE_EXAMPLES = """\
  classo ate savings.csv 'wealth ~ plan | .' --estimand att
  classo ate trial.csv 'cured ~ arm | .' --randomized-within site --balance
"""
_SCAN_EXAMPLES = """\
  classo scan genes.tsv.gz 'y ~ .' --top 20
  classo scan genes.tsv.gz 'y ~ .' --adjust fdr_bh --n-jobs -1 --out genes.csv
"""
_NETWORK_EXAMPLES = """\
  classo network genes.csv --always 'C(batch)' --adjust fdr_bh --out pairs.csv
"""
_POOL_EXAMPLES = """\
  classo pool imputed-*.classo --out table.tex
"""
_FILES = "a text, Excel, Parquet, Stata, R, SPSS or SAS file"
_READING = "reading FILE (needed only where it is ambiguous)"


class _Parser(argparse.ArgumentParser):
    def __init__(self, *, examples: str = "  classo demo\n", **settings: Any) -> None:
        # An abbreviation that works today would stop working when a flag is added.
        super().__init__(
            allow_abbrev=False,
            epilog=f"examples:\n{examples}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            **settings,
        )

    def error(self, message: str) -> NoReturn:
        raise OptionError(f"{message}. See '{self.prog} --help'.")


def parse(argv: Sequence[str]) -> argparse.Namespace:
    parser, commands = _parsers()
    # The word after --compare is its list of methods only if FILE and FORMULA can do without it.
    args, rest = parser.parse_known_args(["--compare=" if x == "--compare" else x for x in argv])
    if rest and "--compare" in argv and not any(word.startswith("--") for word in rest):
        args, rest = parser.parse_known_args(argv)
    if rest:
        command = commands[args.command]
        if flags := [word.partition("=")[0] for word in rest if word.startswith("--")]:
            near = did_you_mean(flags[0], command._option_string_actions)
            raise OptionError(f"'{command.prog}' has no flag {flags[0]}.{near}")
        command.error(
            f"{rest[0]!r} was not expected. A formula, or any value, needs quotes if it has spaces"
        )
    return args


def _parsers() -> tuple[_Parser, dict[str, _Parser]]:
    parser = _Parser(
        prog="classo",
        description="Confidence intervals and p-values after the Lasso.",
        examples=f"  classo demo\n{_FIT_EXAMPLES}{_ATE_EXAMPLES}{_SCAN_EXAMPLES}",
    )
    parser.add_argument("--version", action="version", version=f"classo {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, title="commands")

    def command(name: str, purpose: str, formula: str, examples: str) -> _Parser:
        sub = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose.capitalize()}.",
            usage="%(prog)s FILE FORMULA [flags]",
            examples=examples,
        )
        sub.add_argument("file", metavar="FILE", help=_FILES)
        about = f"{formula}, where '.' is every other column. It is run as Python code"
        sub.add_argument("formula", metavar="FORMULA", help=about)
        model, output = sub.add_argument_group("model"), sub.add_argument_group("output")
        _rows(model)
        _output(output)
        if name == "ate":
            _ate_only(model)
            _trial(model, output)
        else:
            _model(model)
            (_fit_only if name == "fit" else _scan_only)(model, output)
            _errors(sub.add_argument_group("standard errors"))
            _estimation(sub.add_argument_group("estimation"))
        _reading(sub.add_argument_group(_READING))
        return sub

    fit = "estimate a few targets among many controls"
    command("fit", fit, "'outcome ~ targets | controls'", _FIT_EXAMPLES)
    command(
        "ate",
        "estimate a treatment's average effect",
        "'outcome ~ treatment | controls'",
        _ATE_EXAMPLES,
    )
    command("scan", "test every column in turn", "such as 'outcome ~ .'", _SCAN_EXAMPLES)
    pairs = "test the partial correlation of every pair of columns"
    _network(
        commands.add_parser(
            "network", help=pairs, description=f"{pairs.capitalize()}.", examples=_NETWORK_EXAMPLES
        )
    )
    joins = "join the saved fits of multiply imputed data"
    pool = commands.add_parser(
        "pool", help=joins, description=f"{joins.capitalize()}.", examples=_POOL_EXAMPLES
    )
    pool.add_argument("fits", metavar="FIT", nargs="+", help="a file that --save wrote")
    _output(pool.add_argument_group("output"), with_data=False)
    demo = "show two worked examples, on real and on simulated data"
    commands.add_parser("demo", help=demo, description=f"{demo.capitalize()}.")
    return parser, dict(commands.choices)


def _network(parser: _Parser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help=_FILES)
    add("--always", metavar="TERMS", action="append", help="terms to remove from every column")
    add("--missing", metavar="RULE", help="drop incomplete rows, or raise an error")
    add("--n-jobs", metavar="N", type=int, help="the number of threads, or -1 for every core")
    output = parser.add_argument_group("output")
    _output(output, with_data=False)
    add = output.add_argument
    add("--top", metavar="N", type=int, help="show the N strongest pairs (10; csv, json: all)")
    adjust = f"add adjusted p-values: {alternatives(PVALUE_ADJUSTMENTS)}"
    add("--adjust", metavar="METHOD", help=adjust)
    _reading(parser.add_argument_group(_READING))


def _listed(names: Iterable[str], default: str | None) -> str:
    return alternatives(name + " (default)" * (name == default) for name in names)


def _choices(option: str) -> str:
    return _listed(CHOICES[option], DEFAULTS[option])


def _rows(group: Any) -> None:
    add = group.add_argument
    add("--always", metavar="TERMS", action="append", help="controls that are never penalised")
    add("--weights", metavar="COLUMN", help="weights, as in weighted least squares")
    add("--subset", metavar="CONDITION", help="the rows to use, as in 'age > 30'")
    add("--time", metavar="COLUMN", help="each row's time, for lags and serial dependence")
    add("--panel", metavar="COLUMN", help="each row's unit, in a panel")
    add("--sampling-strata", metavar="COLUMN", help="a survey's strata")
    add(
        "--missing",
        metavar="RULE",
        help="drop incomplete rows, raise an error, or indicator: fill controls",
    )


def _model(group: Any) -> None:
    add = group.add_argument
    add("--family", metavar="NAME", default=LINEAR.name, help=_listed(FAMILIES, LINEAR.name))
    add("--absorb", metavar="TERMS", action="append", help="fixed effects, as in 'firm + year'")
    add(
        "--offset",
        metavar="COLUMN",
        help="added to the linear predictor, for a binary or count outcome",
    )
    add("--strata", metavar="TERMS", action="append", help="a Cox model's separate baselines")
    add("--ties", metavar="RULE", help=f"for a Cox model: {_choices('ties')}")
    add("--exposure", metavar="COLUMN", help="its logarithm is a Poisson model's offset")


def _ate_only(group: Any) -> None:
    add = group.add_argument
    add(
        "--estimand",
        metavar="NAME",
        default=Estimand.estimand,
        help="ate (default), att (on the treated) or overlap",
    )
    add(
        "--instruments", metavar="TERMS", action="append", help="a binary one, for the local effect"
    )
    add(
        "--trim",
        metavar="X",
        type=float,
        default=Estimand.trim,
        help=f"the least propensity score ({Estimand.trim})",
    )
    add("--cluster", metavar="TERMS", action="append", help="the clusters; 'a + b' for two-way")
    add("--by", metavar="COLUMN", help="give the effect in each of its groups")
    add("--at", metavar="TIMES", type=_numbers, help="for Surv(): the times, as in 1,3,5")
    add("--measure", metavar="NAME", help="risk (default), or rmst: the restricted mean")
    add("--cause", metavar="LEVEL", help="the one that is wanted, among competing risks")
    add("--quantiles", metavar="LIST", type=_numbers, help="in place of the mean, as in 0.25,0.5")


def _numbers(text: str) -> list[float]:
    try:
        return [float(x) for x in text.replace(",", " ").split()]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is no list of numbers, such as 1,2.5") from None


def _output(group: Any, with_data: bool = True) -> None:
    add = group.add_argument
    formats = f"{', '.join(FORMATS)}; by default text, or what the name of --out implies"
    add("--format", metavar="NAME", type=str.lower, choices=FORMATS, help=formats)
    add("--out", metavar="PATH", help="write the results here, not to standard output")
    add("--save", metavar="PATH", help="also write a file that classo.load() opens in Python")
    if with_data:
        add("--include-data", action="store_true", help="keep the data in that file, for refits")
    add("--alpha", metavar="X", type=float, default=0.05, help="1 - confidence level (0.05)")


def _trial(model: Any, output: Any) -> None:
    model.add_argument(
        "--randomized", action="store_true", help="the treatment was drawn at random"
    )
    within = "it was, within these strata"
    model.add_argument("--randomized-within", metavar="TERMS", action="append", help=within)
    output.add_argument("--balance", action="store_true", help="add a trial's baseline table")
    redraw = "add a trial's exact p-values"
    output.add_argument("--randomization-test", action="store_true", help=redraw)


def _fit_only(model: Any, output: Any) -> None:
    _trial(model, output)
    instruments = "instruments for the targets, as in 'z1 + z2'"
    model.add_argument("--instruments", metavar="TERMS", action="append", help=instruments)
    select = "let a Lasso choose among many instruments"
    model.add_argument("--select-instruments", action="store_true", default=None, help=select)
    compare = "add other methods' estimates; optionally name them, as in ds,post_lasso"
    output.add_argument("--compare", metavar="METHODS", nargs="?", const="", help=compare)


def _scan_only(model: Any, output: Any) -> None:
    add = output.add_argument
    add("--top", metavar="N", type=int, help="show the N smallest p-values (10; csv, json: all)")
    adjust = f"add adjusted p-values: {alternatives(ADJUSTMENTS)}"
    add("--adjust", metavar="NAME", help=adjust)
    jobs = "the number of threads, or -1 for every core (1)"
    model.add_argument("--n-jobs", "--jobs", metavar="N", type=int, help=jobs)


def _errors(group: Any) -> None:
    add = group.add_argument
    add("--cov-type", metavar="NAME", help=_choices("cov_type"))
    add("--cluster", metavar="TERMS", action="append", help="the clusters; 'a + b' for two-way")
    add("--maxlags", metavar="N", type=int, help="Newey and West's standard errors, with N lags")


def _estimation(group: Any) -> None:
    add = group.add_argument
    add("--method", metavar="NAME", help=_choices("method"))
    add("--tuning", metavar="NAME", help=_choices("tuning"))
    add("--penalty", metavar="X", type=float, help="the outcome's penalty, in place of tuning")
    add("--node-penalty", metavar="X", type=float, help="the targets' penalty, likewise")
    add("--penalty-type", metavar="NAME", help=_choices("penalty_type"))
    add("--solver", metavar="NAME", help=_choices("solver"))
    add(
        "--firth",
        action=argparse.BooleanOptionalAction,
        help="Firth's correction: always, or never (by default, for a binary refit)",
    )
    add("--maxiter", metavar="N", type=int, help="the most steps that the solver takes")
    add("--tol", metavar="X", type=float, help="the solver's tolerance")
    add("--seed", metavar="N", type=int, help="seeds cross-validation and bootstraps (0)")


def _reading(group: Any) -> None:
    add = group.add_argument
    add("--sep", metavar="CHAR", help="the character between fields, or 'tab'")
    add("--decimal", metavar="CHAR", help="the decimal mark")
    add("--thousands", metavar="CHAR", help="the mark between groups of digits")
    add("--encoding", metavar="NAME", help="the text's encoding, such as cp1252")
    add("--header", metavar="N", type=int, help="the line of the column names, counted from 1")
    add(
        "--sheet",
        metavar="SHEET",
        help="a sheet, or an .RData file's table: its name, or position from 1",
    )
    add("--totals", metavar="RULE", help="skip or keep the rows that are labelled as totals")
    missing = "a value that means missing; repeat it for more. --na '' keeps a level called NA"
    add("--na", metavar="VALUE", action="append", help=missing)
