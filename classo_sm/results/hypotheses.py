"""Linear hypotheses about the targets, answered with statsmodels' own result classes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._typing import Floats
from ..core.covariances.effective import Reference, t_below, t_quantile, t_ratio
from ..core.inference.fieller import RatioTest
from ..core.inference.joint import JointTest
from ..core.tolerances import LEAST_PVALUE
from ..exceptions import (
    ConvergenceWarning,
    FormulaError,
    OptionError,
    did_you_mean,
    listing,
    quietly,
    warn,
)
from .estimates import Estimates
from .records import Inference, TermCoding

_CANCELLED = 1e-7  # of its terms' errors: the square of a smaller error is lost in rounding
_WHY = "Too few rows or clusters carry that, or the summary says why it has no interval."


def position(record: Inference, target: str | None) -> int:
    """Return a target's position: by default, the first."""
    if target is not None and target not in record.names:
        raise FormulaError(
            f"{target!r} is not a target.{did_you_mean(str(target), record.names)} "
            f"The targets are {listing([repr(name) for name in record.names])}."
        )
    return 0 if target is None else record.names.index(target)


def require_scalar(scalar: bool) -> None:
    if not scalar:
        raise OptionError("The statistic is always a scalar here. Leave scalar= out.")


def constraints(record: Inference, hypothesis: Any) -> tuple[Floats, Floats]:
    """Return R and q of ``R params = q``, from any form that statsmodels takes."""
    record.require_estimate()
    if not record.converged:
        warn("The fit did not converge, so the test has no p-value.", ConvergenceWarning)
    try:
        parsed = patsy.DesignInfo(record.names).linear_constraint(_respelt(record, hypothesis))
    except (patsy.PatsyError, ValueError, TypeError, AttributeError) as error:
        raise FormulaError(_explain(record, hypothesis, error)) from None
    if not (np.isfinite(parsed.coefs).all() and np.isfinite(parsed.constants).all()):
        raise FormulaError("The hypothesis holds a value that is not finite. Correct it.")
    return parsed.coefs, parsed.constants[:, 0]


def _respelt(record: Inference, hypothesis: Any) -> Any:
    """Let ``I(x**2)`` stand for the target ``I(x ** 2)``, and likewise for any spacing in code."""
    if not isinstance(hypothesis, str):
        return hypothesis
    for name in record.names:
        if "(" in name and name not in hypothesis and not {"'", '"'} & set(name):
            loose = r"\s*".join(map(re.escape, name.replace(" ", "")))
            hypothesis = re.sub(loose, name.replace("\\", r"\\"), hypothesis)
    return hypothesis


def _explain(record: Inference, hypothesis: Any, error: Exception) -> str:
    targets = f"The targets are {listing([repr(name) for name in record.names], 10)}."
    parts = hypothesis if isinstance(hypothesis, list | tuple | dict) else [hypothesis]
    text = " , ".join(part for part in parts if isinstance(part, str))

    def mention(name: str) -> str:
        return rf"(?<![\w.]){re.escape(name)}(?![\w.])"

    for name in sorted(record.names, key=len, reverse=True):
        text = re.sub(mention(name), " ", text)
    for name in sorted([*record.unpenalised_names, *record.column_names], key=len, reverse=True):
        if name in text and re.search(mention(name), text):
            way = "fit with no '|'" if name == "Intercept" else "move it left of '|' in the formula"
            return (
                f"{name!r} is a control, not a target, so it has no standard error and cannot "
                f"be tested. To make it a target, {way}. {targets}"
            )
    if word := re.search(r"(?<![\w.])[^\W\d]\w*", text):
        return f"{word[0]!r} is not a target.{did_you_mean(word[0], record.names)} {targets}"
    reason = str(error).splitlines()[0]
    return f"Cannot read the hypothesis: {reason}. Write one such as 'a = b' or 'a = 0'. {targets}"


def _reference(record: Inference, use_t: bool | None) -> Reference:
    """Return the tests' distribution. ``use_t`` overrides the fit's choice of distribution."""
    if use_t is False:
        return Reference(np.full(record.df.size, np.inf))
    if use_t and not record.setup.use_t:
        return Reference(np.where(np.isinf(record.df), record.df_inference, record.df))
    return record.reference


def _ratio_test(record: Inference, row: Floats) -> RatioTest | None:
    """Return the test of a contrast that is a multiple of an endogenous target."""
    for own in record.ratio_tests:
        if row.nonzero()[0].tolist() == [own.position]:
            return replace(own, position=0, scale=own.scale / row[own.position])
    return None


def _spelt(record: Inference, r: Floats) -> str:
    """Name each constraint by its target, if it has just one."""
    used = (row.nonzero()[0] for row in r)
    names = (repr(record.names[x[0]]) if x.size == 1 else "a contrast" for x in used)
    return listing(list(dict.fromkeys(names)))


def _errors(record: Inference, r: Floats, df: Floats) -> Floats:
    sd = np.sqrt(np.einsum("ij,ij->i", r @ record.cov, r).clip(0))
    if not ((sd > _CANCELLED * np.abs(r) @ record.bse) | (df == 0)).all():
        raise FormulaError("The hypothesis has no variance under this fit, so it has no test.")
    return sd


def _limits(parts: Sequence[Estimates], alpha: float = 0.05) -> Floats:
    return np.vstack([part.conf_int(alpha).to_numpy() for part in parts])


def t_test(record: Inference, hypothesis: Any, use_t: bool | None) -> Any:
    from statsmodels.stats.contrast import ContrastResults

    r, q = constraints(record, hypothesis)
    df = np.where((r != 0) @ record.without_wald, 0.0, _reference(record, use_t).of(r))
    effect, sd = r @ record.params, _errors(record, r, df)
    statistic = np.where(df > 0, t_ratio(effect - q, sd), np.nan)
    pvalue, tests = 2 * t_below(df, -np.abs(statistic)), [_ratio_test(record, row) for row in r]
    for k, test in enumerate(tests):
        if test:
            df[k], pvalue[k], statistic[k] = test.df, test.pvalue(q[k]), test.statistic(q[k])
    if not df.all():
        warn(f"There is no test of {_spelt(record, r[df == 0])}. {_WHY}")
    if not record.converged:
        statistic, pvalue = statistic * np.nan, pvalue * np.nan
    given = {"statistic": statistic, "distribution": "norm", "df_denom": record.df_inference}
    if np.isfinite(df).any():
        given = {"t": statistic, "df_denom": df if (df != df[0]).any() else float(df[0])}
    found = ContrastResults(effect=effect, sd=sd, **given)
    parts = [
        Estimates([""], effect[[k]], sd[[k]], df[k], [x] if x else ()) for k, x in enumerate(tests)
    ]
    found.pvalue, found.conf_int = np.squeeze(pvalue), partial(_limits, parts)
    return found


def _joint(record: Inference, r: Floats, q: Floats, reference: Reference) -> JointTest:
    """Warn of whatever the test leaves out."""
    if len(r) == 1 and (own := _ratio_test(record, r[0])):
        half = max(own.pvalue(q[0]) / 2, LEAST_PVALUE)
        return JointTest(float(t_quantile(own.df, half) ** 2), 1, own.df, np.empty(0, int), 0)
    lost = (r != 0) @ record.without_wald
    _errors(record, r, reference.of(r))
    test = record.joint_test((r @ record.params - q)[~lost], r[~lost], reference)
    lost[np.flatnonzero(~lost)[test.left_out]] = True
    if not test.df:
        warn(f"There is no joint test of {_spelt(record, r)}. {_WHY}")
    elif lost.any() or test.thin:
        parts = [_spelt(record, r[lost])] * bool(lost.any())
        parts += [f"{test.thin} combination(s) of the constraints"] * bool(test.thin)
        warn(f"The joint test leaves out {' and '.join(parts)}, which cannot be tested. {_WHY}")
    elif (rank := test.rank) < q.size:
        warn(f"Only {rank} of the {q.size} constraints are independent, and the test uses those.")
    return test


def wald_test(record: Inference, hypothesis: Any, use_f: bool | None) -> Any:
    from statsmodels.stats.contrast import ContrastResults

    r, q = constraints(record, hypothesis)
    test = _joint(record, r, q, _reference(record, use_f))
    statistic, rank = test.statistic if record.converged else np.nan, test.rank or q.size
    if np.isfinite(test.df):
        return ContrastResults(F=statistic / rank, df_denom=test.df, df_num=rank)
    return ContrastResults(
        statistic=statistic, df_denom=rank, distribution="chi2", dist_args=(rank,)
    )


def _selectors(record: Inference) -> list[tuple[TermCoding, Floats]]:
    ends = np.cumsum([term.size for term in record.terms])
    return list(zip(record.terms, np.split(np.eye(ends[-1]), ends[:-1]), strict=True))


def curve_tests(record: Inference) -> pd.DataFrame:
    """Return, for each target ``s(x)``, a test of any effect and one of non-linearity."""
    found = {}
    for term, rows in _selectors(record):
        if term.is_curve:
            for label, tested in ("any effect", rows), ("non-linearity", rows[1:]):
                with quietly():  # the table says if there is no test
                    test = wald_test(record, tested, record.use_t)
                size = test.df_num if record.use_t else test.df_denom
                found[f"{term.name}: {label}"] = float(test.statistic), size, float(test.pvalue)
    return pd.DataFrame(list(found.values()), list(found), ["statistic", "df", "pvalue"])


def wald_test_terms(
    record: Inference,
    skip_single: bool,
    extra_constraints: Sequence[tuple[str, Any]],
    combine_terms: Sequence[str],
) -> Any:
    from statsmodels.stats.contrast import WaldTestResults

    selectors, use_f = _selectors(record), record.use_t
    tests = [(term.name, rows) for term, rows in selectors if term.size > skip_single]
    for part in combine_terms:
        if not (matching := [rows for term, rows in selectors if part in term.name]):
            raise FormulaError(f"No target term has {part!r} in its name. Leave it out.")
        tests.append((part, np.vstack(matching)))
    tests.extend(extra_constraints)
    table = []
    for _, hypothesis in tests:
        test = wald_test(record, hypothesis, use_f)
        size = test.df_num if use_f else test.df_denom
        table.append([test.statistic, float(test.pvalue), size, test.df_denom])
    columns = ["statistic", "pvalue", "df_constraint", "df_denom"]
    frame = pd.DataFrame(table, [name for name, _ in tests], columns)
    return WaldTestResults(None, "F" if use_f else "chi2", None, table=frame.iloc[:, : 3 + use_f])


def t_test_pairwise(
    results: Any,
    record: Inference,
    term_name: str,
    method: str | list[str],
    alpha: float,
    labels: Sequence[str] | None,
) -> Any:
    from statsmodels.stats import contrast

    factors = {term.name: (term, rows) for term, rows in _selectors(record) if term.levels}
    if term_name not in factors:
        raise FormulaError(
            f"{term_name!r} is not a factor among the targets.{did_you_mean(term_name, factors)} "
            "Name a factor's main effect as it stands left of '|'."
        )
    term, rows = factors[term_name]
    labels = term.levels if labels is None else labels
    if len(labels) != len(term.levels):
        raise FormulaError(f"factor_labels must have {len(term.levels)} labels, one a level.")
    pairs, coded = list(combinations(range(len(labels)), 2)), np.asarray(term.coding) @ rows
    contrasts = np.array([coded[b] - coded[a] for a, b in pairs])
    names = [f"{labels[b]}-{labels[a]}" for a, b in pairs]
    frame = contrast.t_test_multi(
        results, contrasts, method=method, alpha=alpha, contrast_names=names
    )
    return contrast.MultiCompResult(
        result_frame=frame,
        contrasts=contrasts,
        term=term_name,
        contrast_labels=names,
        term_encoding_matrix=term.coding,
    )
