"""Check the user's options, and settle the defaults that depend on one another.

What applies to what is read from the four lists of the core.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from ..core.covariances import COVARIANCES, Covariance
from ..core.covariances.panels import PanelJackknife
from ..core.covariances.serial import HAC
from ..core.families import FAMILIES, Family
from ..core.families.rare_events import event_size
from ..core.methods import METHODS, Method, Settings
from ..core.methods.method import METHOD_OPTIONS
from ..core.problem.penalties import PENALTIES
from ..core.solver.roots import SOLVERS
from ..core.tunings import TUNINGS
from ..core.tunings.scaled import Calibrated, Clustered
from ..design import Design
from ..exceptions import DataError, OptionError, alternatives, did_you_mean
from . import vocabulary
from .checking import choice, flag, number, snapshot, whole
from .clusters import dated_periods, real_clusters
from .covariance_options import USUAL, USUAL_CLUSTERED, CovarianceOptions, needs_clusters

CHOICES: dict[str, Collection[str]] = {
    "method": METHODS,
    "tuning": TUNINGS,
    "penalty_type": PENALTIES,
    "solver": SOLVERS,
    "cov_type": COVARIANCES,
    "missing": ("drop", "indicator", "raise"),
    "ties": ("efron", "breslow"),
}
DATA_OPTIONS = (
    "always",
    "absorb",
    "strata",
    "weights",
    "instruments",
    "offset",
    "exposure",
    "subset",
    "missing",
    "sampling_strata",
    "time",
    "panel",
    "randomized",
)
NO_BAR_METHOD = "ols"
LINEAR = FAMILIES["gaussian"]
NOT_FOR_TRIALS = (
    "here. For a trial use classo.ate, which gives differences in means and in risks, and risk "
    "ratios; or for a dose's slope, classo.ols."
)
# The options that only some families take, and why another does not, unless it says otherwise.
FAMILY_OPTIONS = {
    "absorb": "to a {family} model. Leave it out.",
    "strata": "to a {family} model. Use classo.cox; or for a survey's, sampling_strata=.",
    "ties": "to a {family} model. Use classo.cox.",
    "offset": "to a {family} model. Leave it out.",
    "exposure": "here: only a count has an exposure. Use classo.poisson.",
    "firth": "to a {family} model, whose estimates have no such bias. Leave it out.",
    "instruments": "here. Use classo.iv, which fits a linear model.",
    "select_instruments": "without instruments. Use classo.iv.",
    "randomized": NOT_FOR_TRIALS,
}


def family_named(name: Any, formula: bool = True) -> Family:
    """Return the family.

    ``formula`` says whether the outcome comes from one, and so can have times.
    """
    known = {key: family for family in FAMILIES.values() for key in (family.name, *family.aliases)}
    family = known[choice("family", name, known, vocabulary.VALUES["family"])]
    if family.censored and not formula:
        raise OptionError(f"family={name!r} does not apply here, with no times. Use classo.cox.")
    return family


class Form(NamedTuple):
    """What the formula and the data say of which options can apply."""

    has_bar: bool = True
    matched: bool | None = None  # whether the rows are matched sets; None if not yet known
    idle_time: bool = False  # whether the order of the rows would change nothing


_USUAL_FORM = Form()


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """A model, and its options as given. None stands for a default that depends on the others."""

    family: Family
    instrumented: bool = False

    method: str = "classo"
    tuning: str | None = None
    penalty: float | None = None
    node_penalty: float | None = None
    penalty_type: str = "lasso"
    solver: str = "newton"
    schedule: float = 0.0
    maxiter: int = 1000
    tol: float = 1e-8
    seed: int = 0
    firth: bool | None = None
    cov_type: str | None = None
    cov_kwds: Mapping[str, Any] = field(default_factory=dict)  # its groups move to `cluster`
    use_t: bool | None = None
    cluster: Any = None
    sampling_strata: Any = None
    time: str | None = None
    panel: str | None = None
    always: Any = None
    absorb: Any = None
    strata: Any = None
    ties: str = "efron"
    weights: Any = None
    instruments: Any = None
    select_instruments: bool = False
    offset: Any = None
    exposure: Any = None
    subset: Any = None
    missing: str | None = None
    randomized: Any = False  # or True; or the strata within which it was, as for ``absorb``

    @property
    def clusters(self) -> Any:
        """Those given; or a panel's units, unless the errors that were named have none."""
        clustered = COVARIANCES[self.cov_type or USUAL_CLUSTERED].clustered
        return self.panel if self.cluster is None and clustered else self.cluster

    def changed(self, changes: Mapping[str, Any], form: Form = _USUAL_FORM) -> Options:
        """Apply and check changes. An earlier option that no longer applies lies dormant."""
        refuse_unknown(changes, own_options(self.family, self.instrumented))
        given = {name: checked_option(name, value) for name, value in changes.items()}
        errors = CovarianceOptions(*(getattr(self, x) for x in CovarianceOptions._fields))
        # A panel's units are clusters, and so are a logit's matched sets.
        implied = ("panel", "absorb") if self.family.conditions else ("panel",)
        has_units = any(given.get(name, getattr(self, name)) is not None for name in implied)
        new = replace(self, **{**given, **errors.changed(given, has_units)._asdict()})
        stated = [name for name, value in given.items() if not _is_default(name, value)]
        for names, reason in new._misfits(form):
            for name in stated:
                if name in names:
                    raise OptionError(f"{name}= does not apply {reason}")
        if refusal := new._refusal():
            raise OptionError(refusal)
        return new

    def _misfits(self, form: Form) -> Iterable[tuple[Collection[str], str]]:
        """Yield options that must not be stated, and why not."""
        method, family, has_bar = METHODS[self.method], self.family, form.has_bar
        if not has_bar:
            idle = ("method", *METHOD_OPTIONS)
            yield (
                [name for name in idle if getattr(self, name) not in (0.0, NO_BAR_METHOD)],
                "to a formula with no '|', which penalises nothing. Add controls after a bar, "
                "as in 'y ~ x | .', or leave the option out.",
            )
        yield _unused(method), f"to method={method.name!r}. Leave it out."
        if has_bar and not method.takes_firth:
            yield ["firth"], f"to method={method.name!r}, which has no refit. Use 'classo'."
        if self.tuning is not None and not (tuning := TUNINGS[self.tuning]).suits(method.name):
            suited = alternatives(map(repr, tuning.only_for))
            yield ["tuning"], f"as {tuning.name!r} to any method but {suited}."
        if self.solver != "alternating":
            yield ["schedule"], "to Newton's method. Add solver='alternating'."
        if self.penalty == 0:
            yield ["penalty_type"], "to a fit that has no penalty. Leave it out."
        if has_bar and form.matched is False and self._takes_one_step:
            yield (
                ["solver", "schedule"],
                "to an estimate that is one step from Firth's fit. Leave it out, or pass "
                "firth=False.",
            )
        if has_bar and self.settings(has_bar=True).prognostic:
            yield (
                ["penalty", "penalty_type", "solver", "schedule"],
                "to a trial's default fit, which solves no Lasso for the estimate. Leave it out, "
                "or pass tuning='calibrated'.",
            )
        if form.idle_time:
            yield (
                ["time"],
                "to a Cox model or to matched sets, unless a term has a lag. Leave it out.",
            )
        own = own_options(family, self.instrumented)
        for name, reason in FAMILY_OPTIONS.items():
            if name not in own:
                yield [name], family.refusals.get(name) or reason.format(family=family.name)

    @property
    def _takes_one_step(self) -> bool:
        settings = self.settings(has_bar=True)
        return settings.takes_one_step(self.family, penalised=settings.penalty != 0)

    def _refusal(self) -> str | None:
        """Return why the model cannot be fitted this way, whether that was stated or kept."""
        if self.clusters is None and self.settings(has_bar=True).tuning.needs_clusters:
            return (
                f"tuning={self.tuning!r} does not apply without clusters. Pass cluster='column "
                "name', or tuning=None."
            )
        if (
            self.time
            and HAC.name in self.family.unsuited
            and not self.cov_type
            and self.clusters is None
        ):
            return (
                "time= orders a patient's rows for lags, and needs panel='id' too. The time to an "
                "event goes in the formula, as in Surv(time, event)."
            )
        if self.randomized and self.sampling_strata is not None:
            return (
                "sampling_strata= does not apply to a trial. If the treatment was assigned within "
                "those strata, name them as in randomized='site'; otherwise leave them out."
            )
        for option in ("method", "tuning", "cov_type"):
            if reason := self.family.unsuited.get(value := getattr(self, option)):
                return f"{option}={value!r} does not apply here: {reason}. Leave it out."
        if not self.instrumented:
            return None
        if self.instruments is None:
            return "Name the instruments, as in instruments='z1 + z2'."
        if not METHODS[self.method].takes_instruments:
            return (
                f"method={self.method!r} takes the targets as exogenous, so it does not apply "
                f"with instruments. Use {alternatives(map(repr, self.methods()))}."
            )
        reason = self.cov_type and COVARIANCES[self.cov_type].instrument_refusal
        return reason and f"cov_type={self.cov_type!r} {reason}"

    def methods(self, family: Family | None = None) -> list[str]:
        """Return the methods that can fit this model, or the ``family`` that stands in for it."""
        unsuited = (family or self.family).unsuited
        suited = (x for x in METHODS.values() if x.name not in unsuited)
        return [x.name for x in suited if x.takes_instruments or not self.instrumented]

    @property
    def absorbs_large_factors(self) -> bool:
        """Whether it may take the dense X~, and absorbed effects leave its likelihood as it is."""
        suited = "absorb" in self.family.options and not self.family.binary
        return suited and self.settings(True).dense and not self.randomized

    @property
    def corrects_lags(self) -> bool:
        """Whether a lagged outcome beside the units' effects is corrected, or else refused."""
        return bool(self.time and self.panel) and METHODS[self.method].corrects_lags

    def same_data(self, other: Options) -> bool:
        """Whether both ask for the same rows, columns and clusters."""
        names = *DATA_OPTIONS, "ties", "clusters", "corrects_lags"
        return all(_same(getattr(self, name), getattr(other, name)) for name in names)

    def settings(self, has_bar: bool, penalty_multiple: float = 1.0) -> Settings:
        """Return what decides the estimate. Options that the method ignores are reset."""
        method = METHODS[self.method if has_bar else NO_BAR_METHOD]
        used = replace(self, **{name: DEFAULTS[name] for name in _unused(method)})
        tuning = TUNINGS[used.tuning or method.default_tuning]
        if not tuning.suits(method.name):
            tuning = TUNINGS[method.default_tuning]
        # These ask for the node-wise X~, or leave nothing to choose.
        asked = used.node_penalty is not None or used.penalty == 0
        if tuning.dense and asked:
            tuning = Calibrated() if self.clusters is None else Clustered()
        counts = tuning.counts_clusters or tuning.name == method.default_tuning
        return Settings(
            method=method,
            tuning=tuning,
            dense=tuning.dense or method.dense,
            in_full=method.dense,
            prognostic=bool(self.randomized) and tuning.dense,
            counts_clusters=counts and method.penalised and self.clusters is not None,
            penalty=used.penalty,
            node_penalty=used.node_penalty,
            penalty_type=used.penalty_type,
            solver=used.solver,
            schedule=used.schedule,
            maxiter=used.maxiter,
            tol=used.tol,
            seed=used.seed,
            firth=used.firth if method.takes_firth else None,
            select_instruments=self.select_instruments,
            corrects_effects=self._corrects_effects and not has_bar,
            penalty_multiple=penalty_multiple,
        )

    @property
    def _corrects_effects(self) -> bool:
        """Whether a binary model has absorbed effects, and no plain likelihood is asked for."""
        is_plain = self.method == NO_BAR_METHOD or self.penalty == 0 or self.firth is False
        return self.family.binary and self.absorb is not None and not is_plain

    def covariance(self, design: Design) -> Covariance:
        """Return the covariance, with its clusters and keywords."""
        listed = COVARIANCES[self.cov_type or self._default_cov_type(design)]
        if listed.clustered and not design.clusters:
            raise needs_clusters(listed.name)
        clusters, idle_rows = real_clusters(design) if listed.clustered else ((), 0)
        for grouping, codes in zip(design.clusters, clusters, strict=False):
            if codes.max() == 0:
                raise DataError(
                    f"The clusters {grouping.name!r} have one level in the rows used. Cluster "
                    "on something finer, or leave them out."
                )
        if design.sampling_strata and clusters and not self.cov_kwds.get("use_correction", True):
            raise OptionError("use_correction does not apply with sampling strata. Leave it out.")
        if isinstance(listed, HAC):
            listed = self._in_time(design, tuple(self.cov_kwds.get("kernel", ())))
        elif self._allows_for_shocks(design):
            listed = PanelJackknife(in_time=self._in_time(design, ()))
        is_default = self.cov_type is None and listed.robust and not self.instrumented
        return replace(
            listed,
            use_t=listed.t_by_default(self.family) if self.use_t is None else self.use_t,
            clusters=clusters,
            strata=design.sampling_strata if clusters else None,
            idle_rows=idle_rows,
            effects_by_root=self.cov_type is None,
            event_size=event_size(design.endog) if is_default and self.family.linear else 0.0,
            use_correction=self.cov_kwds.get("use_correction", listed.use_correction),
            df_correction=self.cov_kwds.get("df_correction", listed.df_correction),
        )

    def _in_time(self, design: Design, lag_weights: tuple[float, ...]) -> HAC:
        dates = dated_periods(design)
        order = "the order of the rows" if dates is None else "the dates in the index"
        return HAC(
            periods=np.arange(design.endog.size) if dates is None else dates,
            order=repr(self.time) if self.time else order,
            lag_weights=lag_weights,
            effects_by_root=self.cov_type is None,
        )

    def _allows_for_shocks(self, design: Design) -> bool:
        """Whether the rows are a panel of several periods, with nothing said of their errors."""
        named = self.cov_type, self.cluster, self.sampling_strata, design.times
        if design.periods is None or not self.panel or any(x is not None for x in named):
            return False
        return bool(np.ptp(design.periods))

    def _default_cov_type(self, design: Design) -> str:
        if design.clusters:
            return USUAL_CLUSTERED
        if design.periods is not None:
            return HAC.name
        settings = self.settings(design.has_bar)
        papers = settings.method.plugin_errors and settings.tuning.plugin_errors
        return "plugin" if papers and self.family.linear and not self.instrumented else USUAL


DEFAULTS = {
    option.name: getattr(Options(family=LINEAR), option.name)
    for option in fields(Options)
    if option.name not in ("family", "instrumented")
}


def _unused(method: Method) -> list[str]:
    return [name for name in METHOD_OPTIONS if name not in method.options]


def _same(a: Any, b: Any) -> bool:
    return a is b or (isinstance(a, str) and isinstance(b, str) and a == b)


def _is_default(name: str, value: Any) -> bool:
    return value is None if DEFAULTS[name] is None else bool(value == DEFAULTS[name])


def own_options(family: Family, instrumented: bool) -> list[str]:
    """Return the options that one model takes."""
    taken = {*family.options} - {"instruments"}
    if instrumented:
        taken |= {"instruments", "select_instruments"}
    return [name for name in DEFAULTS if name in taken or name not in FAMILY_OPTIONS]


def refuse_unknown(names: Iterable[str], own: Collection[str]) -> None:
    """Refuse a name that is no model's option, and offer only the caller's ``own``."""
    for name in names:
        if name not in DEFAULTS:
            hint = did_you_mean(name, own)
            ours = vocabulary.ours(vocabulary.OPTIONS, name)
            if ours and {*re.findall(r"(\w+)=", ours)} <= {*own}:
                hint = f" Here that is written as in {ours}."
            if sentence := vocabulary.ours(vocabulary.ELSEWHERE, name):
                hint = f" {sentence}"
            raise OptionError(
                f"There is no option {name!r}.{hint} The options are {', '.join(own)}."
            )


def function_name(family: str, instrumented: bool) -> str:
    """Return the public function that fits a model. Files and JSON know the model by it."""
    return "iv" if instrumented else FAMILIES[family].function


def checked_option(name: str, value: Any) -> Any:
    if value is None and (DEFAULTS[name] is None or name == "cov_kwds"):
        return DEFAULTS[name]
    if name == "missing" and isinstance(value, str) and value == "none":
        return "raise"  # as it is in statsmodels, given a formula
    if name in CHOICES:
        return choice(name, value, CHOICES[name], vocabulary.VALUES.get(name))
    if name in ("penalty", "node_penalty", "schedule"):
        return number(name, value, zero=True)
    if name in ("time", "panel") and not isinstance(value, str):
        raise OptionError(f"{name}= takes the name of one column, not {type(value).__name__}.")
    if name == "randomized":
        return _declaration(value)
    if name == "tol":
        return number(name, value, below=1.0)
    if name in ("maxiter", "seed"):
        return whole(name, value, 1 if name == "maxiter" else 0)
    if name in ("use_t", "firth", "select_instruments"):
        return flag(name, value)
    if name == "cov_kwds" and not isinstance(value, Mapping):
        raise OptionError(f"cov_kwds must be a dict, not {type(value).__name__}.")
    return snapshot(value)


def _declaration(value: Any) -> bool | str | list[str]:
    """Return whether the rows are a trial's, or its strata."""
    if value is None or isinstance(value, bool | np.bool_):
        return bool(value)
    names = list(value) if isinstance(value, list | tuple) else [value]
    if not (names and all(isinstance(x, str) and x.strip() for x in names)):
        raise OptionError(
            "randomized= takes True, or the columns within which the treatment was assigned, as "
            "in randomized='site'."
        )
    return value if isinstance(value, str) else names
