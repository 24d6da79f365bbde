"""The standardised data of one formula, shared by every fit on them."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np
from patsy import EvalEnvironment

from .._typing import Ints
from ..core import interrupts
from ..core.failure import Failure
from ..core.families import Family
from ..core.families.risk_sets import Survival
from ..core.methods import Estimator, Settings
from ..core.problem.partialling import MANY_LEVELS
from ..core.problem.problem import Dynamics, Targets
from ..core.problem.standardising import prepare, with_outcome
from ..core.problem.unpenalised import Unpenalised
from ..core.tunings import Start
from ..design import Design, TargetTerm
from ..exceptions import DataError, FormulaError, OptionError, listing
from ..formula import Encoder, Source, build_design
from ..formula.appended import Appended
from ..formula.disclosure import moved_outcomes
from ..formula.outcomes import Outcome
from ..formula.parse.advice import for_targets
from ..options.clusters import real_clusters
from ..options.options import DATA_OPTIONS, NOT_FOR_TRIALS, Form, Options
from . import curves, trial
from .choosing_instruments import Choice, choose
from .matched_sets import CONDITIONAL, with_matched_sets

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

# Below this many multiplications in one decomposition of the data, no single step is long.
_QUICK_WORK, _PASSES = 1e8, 100  # even a few columns are passed over many times


class Model:
    """A design and its standardised problem. Fitting never changes one."""

    def __init__(
        self,
        source: Source,
        options: Options,
        *,
        scan: bool = False,
        appended: Appended | None = None,
    ) -> None:
        self.source = source
        self.options = options
        self.scan = scan
        self.appended = appended
        if options.randomized and (scan or appended or options.instrumented):
            raise OptionError(f"randomized= does not apply {NOT_FOR_TRIALS}")
        design, self.encoder = searched_design(source, options, scan, appended)
        self.trial = None
        if options.randomized:
            self.trial = interrupts.aside(
                lambda: trial.of_regression(design, self.encoder), "Checking"
            )
        self._standardise(with_matched_sets(design, options.family))

    @property
    def matched(self) -> bool:
        """Whether a binary outcome's likelihood is conditional on its sets."""
        return self.problem.family != self.options.family

    @property
    def form(self) -> Form:
        timeline = self.encoder.timeline
        shifts = timeline is not None and bool(timeline.shifts)
        idle_time = self.design.times is not None and not shifts
        return Form(self.design.has_bar, self.matched, idle_time)

    def with_design(self, design: Design) -> Model:
        """Return the same model for other rows of its columns, which it overwrites."""
        other = copy.copy(self)
        other._standardise(design)
        return other

    def with_outcome(self, outcome: Outcome) -> Model:
        """Return the model of an outcome that has the same rows. The columns are shared."""
        other = copy.copy(self)
        family = self.options.family
        scope = self.encoder.scope
        other.source = self.source.part(outcome.source.formula, outcome.source.beside)
        values = {**outcome.evaluator.scope.values, **scope.values}
        other.design = design = outcome.within(self.design, family.binary)
        lone = moved_outcomes(design.endog, self.encoder.lone_rows)
        other.encoder = replace(
            self.encoder, scope=replace(scope, values=values), lone_outcomes=lone
        )
        other._estimators = {}
        other._choices = {}
        with other.explaining(design.terms):
            family.check_outcome(design.endog)
            other.problem = with_outcome(self.problem, design.endog, family, design.offset)
        return other

    def light(self) -> Model:
        """Return a copy for workers, who need the problem but not the user's frame or functions."""
        other = copy.copy(self)
        del other.source, other.encoder
        return other

    def barring(self, columns: Ints) -> Model:
        """Return the model in which neither these columns nor their duplicates are controls."""
        original = self.problem.original
        other = copy.copy(self)
        barred = np.flatnonzero(np.isin(original, original[columns]) & (original >= 0))
        other.problem = replace(self.problem, barred=barred, spectra={})
        other._estimators = {}
        other._choices = {}
        return other

    def _standardise(self, design: Design) -> None:
        options = self.options
        if design.endog.size < 2:
            raise DataError(
                f"Too few rows: only {design.endog.size} can be used. A fit needs more."
            )
        # The columns are standardised in place, so the design must not go on offering them.
        self.design = replace(design, columns=None)
        dynamics = _dynamics(design)
        factors = [grouping.codes for grouping in design.absorbed]
        with self.explaining(design.terms):
            options.family.check_outcome(design.endog)
            self.problem = self.interruptibly(
                lambda: prepare(
                    design.endog,
                    design.columns,
                    Unpenalised(design.unpenalised, factors, design.weights),
                    instruments=design.instruments,
                    family=family_of(design, options),
                    offset=design.offset,
                    weights=design.weights,
                    clusters=_coarsest(design),
                    time_index=design.time_index if design.times is None else None,
                    margins=[(x.basis, x.margins) for x in design.terms if x.margins is not None],
                    targets=[x.basis for x in design.terms],
                )
            )
        if design.found.size or dynamics:
            self.problem = replace(self.problem, known_large=design.found, dynamics=dynamics)
        self._estimators: dict[Settings, Estimator] = {}
        self._choices: dict[Settings, Choice] = {}

    def with_options(self, options: Options, env: EvalEnvironment | None = None) -> Model:
        """Return the model for other options: this one, whenever the data stay the same."""
        large = (
            len(self.design.column_names) + sum(x.size for x in self.design.absorbed) > MANY_LEVELS
        )
        moves = large and options.absorbs_large_factors != self.options.absorbs_large_factors
        if options.same_data(self.options) and not moves:
            return self
        return Model(self.source.with_env(env), options, scan=self.scan, appended=self.appended)

    def estimator(self, settings: Settings) -> Estimator:
        if settings not in self._estimators:
            if self.appended:
                self.appended.check_tuning(settings.tuning)
            choice = self.choice(settings)
            problem = choice.problem if choice else self.problem
            self._estimators.setdefault(settings, Estimator(problem, settings, self.scan))
        return self._estimators[settings]

    def start(self, settings: Settings) -> Start | None:
        """Fit the first Lasso, if the method has one, before many targets come to share it.

        So too for the spectrum, which workers then receive and need not find.
        """
        if not settings.method.penalised:
            return None
        estimator = self.estimator(settings)
        with self.explaining(()):
            if settings.dense:
                self.interruptibly(lambda: estimator.controls.whole)
            return self.interruptibly(lambda: estimator.start, settings.tuning.slow)

    def interruptibly(self, work: Callable[[], T], slow: bool = False) -> T:
        """Do the work; and if it may be long, so that it shows progress and heeds Ctrl-C."""
        design = self.design
        n = design.endog.size
        p = len(design.column_names) + design.unpenalised.shape[1]
        p += len(design.instrument_names) + sum(effect.size for effect in design.absorbed)
        if slow or n * p * (min(n, p) + _PASSES) > _QUICK_WORK:
            return interrupts.aside(work, "Fitting")
        return work()

    def choice(self, settings: Settings) -> Choice | None:
        """Return the instruments that were selected, if any were to be."""
        if settings.select_instruments and settings not in self._choices:
            with self.explaining(self.design.terms):
                targets = self.targets(self.design.terms)
                self._choices[settings] = choose(self.problem, settings, targets)
        return self._choices.get(settings)

    def targets(self, terms: Sequence[TargetTerm]) -> Targets:
        return self.problem.targets([(term.basis, term.coding, term.group) for term in terms])

    @contextmanager
    def explaining(self, terms: Sequence[TargetTerm]) -> Iterator[None]:
        """Turn a failure of the core into an error that names the columns."""
        try:
            yield
        except Failure as failure:
            names = [name for term in terms for name in term.names]
            advice = for_targets(names[j] for j in failure.targets)
            raise DataError(explained(failure, self.design, names) + advice) from None


def explained(failure: Failure, design: Design, targets: Sequence[str]) -> str:
    """Return the failure's message, with the columns' names in it."""
    absorbed = listing([repr(effect.name) for effect in design.absorbed])
    always = listing([repr(name) for name in design.unpenalised_names if name != "Intercept"])
    return failure.template.format(
        always=f"the unpenalised controls ({always})" if always else "the unpenalised controls",
        effects=f"absorbed effects ({absorbed})" if absorbed else "intercept",
        targets=listing([repr(targets[j]) for j in failure.targets]),
        controls=listing([repr(design.column_names[j]) for j in failure.controls]),
        outcome=repr(design.endog_name),
        outcome_code=design.endog_code,
        instruments=listing([repr(name) for name in design.instrument_names]),
    )


def interruptible(function: F) -> F:
    """Return the function, run `Model.interruptibly`. Its first argument has the model."""

    @functools.wraps(function)
    def run(first: Any, /, *args: Any, **keywords: Any) -> Any:
        return first.model.interruptibly(lambda: function(first, *args, **keywords))

    return cast(F, run)


def design_of(
    source: Source,
    options: Options,
    scan: bool = False,
    appended: Appended | None = None,
    compact: bool = False,
    plain_curves: bool = False,
    scaled: bool = False,
) -> tuple[Design, Encoder]:
    if appended:
        refuse_named_columns(options)
    # A trial's score is fitted within its clusters, which would fill in the zeros.
    compact = compact and not (options.randomized and options.clusters is not None)
    is_linear = options.family.linear and not options.instrumented
    design, encoder = build_design(
        source,
        scan=scan,
        edges=() if options.randomized else options.family.edges,
        censored=options.family.censored,
        compact=compact and not appended,
        absorbing=compact and options.absorbs_large_factors,
        plain_curves=plain_curves,
        scaled=scaled,
        dynamic=options.corrects_lags and (is_linear or source.pinned is None),
        binary=options.family.binary,
        cluster=options.clusters,
        **{name: getattr(options, name) for name in DATA_OPTIONS},
    )
    if design.lagged.size and not is_linear:
        raise FormulaError(
            f"Beside the units' effects, {design.column_names[design.lagged[0]]!r} biases every "
            "estimate (Nickell's bias), and only a linear regression is corrected for that. Use "
            "classo.ols; or leave out either the lagged outcome or the effects."
        )
    if appended:
        design = appended.extend(design)
    if design.instruments is not None and design.terms[0].name == "Intercept":
        # With no bar the intercept is a target, and it is its own instrument.
        ones = np.ones((design.endog.size, 1))
        design = replace(design, instruments=np.hstack([ones, design.instruments]))
    return design, encoder


def searched_design(
    source: Source, options: Options, scan: bool, appended: Appended | None
) -> tuple[Design, Encoder]:
    """Return a regression's design, with any curves and products that ``s()`` finds."""
    design, encoder = design_of(source, options, scan, appended, compact=True)
    if not design.searchable:
        return design, encoder
    if scan:
        raise FormulaError(
            "A scan takes no s() among its controls, since each of its targets would need a "
            "search of its own. Write a spline, as in ns(age, df=4)."
        )
    curves.refuse_large_search(design)
    matched = with_matched_sets(design, options.family)
    try:
        options.family.check_outcome(design.endog)
    except Failure as failure:
        raise DataError(explained(failure, design, ())) from None
    if options.randomized:  # nothing predicts the targets
        y = design.endog if design.offset is None else design.endog - design.offset
        targets = design.dense(np.concatenate([term.basis for term in design.terms]))
        found = curves.of_trial(design, y, _coarsest(design), targets)
        responses = [replace(x, modifiers=None) for x in found]
    else:
        responses = curves.of_regression(matched, family_of(matched, options), _coarsest(design))
    return interrupts.aside(lambda: curves.with_curves(design, encoder, responses), "Searching")


def family_of(design: Design, options: Options) -> Family:
    """Return the family; for survival times or matched sets, with its risk sets."""
    if design.times is None:
        return options.family
    strata = design.absorbed[0].codes if design.absorbed else np.zeros(design.endog.size, np.int64)
    entry, time = design.times.T
    survival = Survival(entry=entry, time=time, strata=strata, efron=options.ties == "efron")
    return CONDITIONAL.with_times(survival, design.endog, design.weights)


def refuse_named_columns(options: Options) -> None:
    """Refuse what a fit from arrays cannot take."""
    for name in ("always", "absorb", "time", "panel"):
        if getattr(options, name) is not None:
            raise OptionError(f"{name}= names columns. Use a formula and a data frame.")


def _dynamics(design: Design) -> Dynamics | None:
    if design.unit_effects is None or design.periods is None:
        return None
    return Dynamics(
        lagged=design.lagged,
        values=np.array(design.dense(design.lagged)),
        outcome=design.endog,
        units=np.unique(design.unit_effects, return_inverse=True)[1],
        periods=np.unique(design.periods, return_inverse=True)[1],
    )


def _coarsest(design: Design) -> np.ndarray | None:
    """Return the clusters that a tuning keeps whole: of two sets, the coarser."""
    return min(real_clusters(design)[0], key=np.max, default=None)
