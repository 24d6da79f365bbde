"""Several fits as one result: those of several outcomes, or of one in several groups."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
import pandas as pd

from .._typing import Floats, Ints
from ..core.covariances import Covariance
from ..core.covariances.stacked import Layer, joint_covariance, joint_supports
from ..core.inference.fieller import RatioTest
from ..docstrings import documented, examples
from ..exceptions import ClassoError, NotAvailable, OptionError, did_you_mean, listing, span
from ..formula import Encoder, Source
from ..storage.codec import Nested
from ..storage.privacy import Privacy
from . import contents, extractor, trial
from .contents import Described, Facts
from .controls_entry import ControlsEntry, sentence
from .estimates import Estimates
from .joint import Ratios
from .printing.summary import Cells
from .records import Checks, Inference
from .results import Results
from .stored import KINDS


@dataclass(frozen=True, kw_only=True)
class StackRecord(Inference):
    labels: Annotated[list[str], "parts"]
    tests: list[RatioTest]  # each part's `ratio_test`

    @property
    def ratio_tests(self) -> Sequence[RatioTest]:
        return self.tests


@dataclass(frozen=True, kw_only=True)
class SavedStack:
    fit: StackRecord
    parts: list[Nested]  # a new result has the parts themselves


@contextmanager
def naming(part: str) -> Iterator[None]:
    """Say in an error which part it belongs to."""
    try:
        yield
    except ClassoError as error:
        raise type(error)(f"For {part}: {error}") from None


def without_figures(note: str) -> str:
    """Return what is left of a note's words. A digit in a name, such as x1, stays."""
    return re.sub(r"(?<!\w)[\d.,]*\d(e[+-]\d+)?", "", note)


def gathered(labels: Sequence[str], notes: Sequence[Sequence[str]]) -> list[str]:
    """Return the parts' notes. Those that differ only in their figures are given once."""
    alike: dict[str, dict[str, str]] = {}
    for label, own in zip(labels, notes, strict=True):
        for note in own:
            alike.setdefault(without_figures(note), {}).setdefault(label, note)
    found = []
    for same in alike.values():
        (first, note), *others = same.items()
        if any(x != note for _, x in others):
            note = f"For {first}, and with other figures for {len(others):,} more: {note}"
        elif len(same) < len(labels):
            note = f"For {listing(list(same), 3)}: {note}"
        found.append(note)
    return found


def all_columns(records: Sequence[Inference]) -> tuple[list[str], Ints, Ints]:
    """Return every fit's columns, and which of them are the targets' or were selected in any."""
    distinct = {id(x.column_names): x.column_names for x in records}.values()
    columns = list(dict.fromkeys(name for names in distinct for name in names))
    places = {name: at for at, name in enumerate(columns)}

    def positions(field: str) -> Ints:
        own = (places[x.column_names[j]] for x in records for j in getattr(x, field))
        return np.unique(np.fromiter(own, np.int64))

    return columns, positions("basis"), positions("selected")


def all_entries(records: Sequence[Inference]) -> list[ControlsEntry]:
    """Return every fit's account of its controls, if each has one."""
    return [one for x in records for one in x.entries] if all(x.entries for x in records) else []


def stacked(
    parts: dict[str, Results],
    name: Callable[[str, str], str],
    layers: Sequence[Layer],
    whole: Covariance,
    **setup: Any,
) -> StackRecord:
    """Return the joint record. ``name`` joins a part's label to a target's name.

    ``setup`` is what differs from the first part's; any ``notes`` there are a list for each part.
    """
    labels, records = list(parts), [part._record for part in parts.values()]
    pairs, first = list(zip(labels, records, strict=True)), records[0]
    starts = np.cumsum([0, *(len(x.names) for x in records)]).tolist()
    columns, basis, selected = all_columns(records)
    setup |= {
        "penalty": np.nan if any(x.setup.penalty for x in records) else 0.0,
        "sigma": 0.0,
        "notes": gathered(labels, setup.get("notes") or [x.setup.notes for x in records]),
        "outcome_notes": list(
            dict.fromkeys(note for x in records for note in x.setup.outcome_notes)
        ),
        "cluster_counts": [int(codes.max()) + 1 for codes in whole.clusters],
    }
    # A fit that failed has no test, and must not cost the others theirs.
    withheld = [x.without_wald | (not x.converged) for x in records]
    return StackRecord(
        setup=replace(first.setup, **setup),
        labels=labels,
        names=[name(label, target) for label, x in pairs for target in x.names],
        terms=[
            replace(term, name=name(label, term.name)) for label, x in pairs for term in x.terms
        ],
        params=np.concatenate([x.params for x in records]),
        cov=joint_covariance(layers, whole, setup["nobs"]),
        df=np.concatenate([x.df for x in records]),
        df_resid=min(x.df_resid for x in records),
        df_inference=min(x.df_inference for x in records),
        converged=any(x.converged for x in records),
        column_names=columns,
        basis=basis,
        selected=selected,
        unpenalised_names=first.unpenalised_names,
        dense=all(x.dense for x in records),
        entries=all_entries(records),
        supports=joint_supports(layers, whole),
        withheld=np.concatenate(withheld),
        tests=[
            replace(test, position=start + test.position)
            for start, x in zip(starts, records, strict=False)
            for test in x.ratio_tests
            if x.converged
        ],
    )


class Stack(trial.Trials, Ratios, Results[list[Any]]):
    """A row for each part and target, equal to that part's own."""

    _type = "stack"
    _saved_as: ClassVar[type] = SavedStack
    _record: StackRecord
    _part: ClassVar[str]  # the word for one

    def __init__(self, saved: Any, live: list[Any] | None = None) -> None:
        super().__init__(saved, live)
        self._parts = live or [KINDS[x.kind](x.saved) for x in saved.parts]
        if [len(self._parts), sum(x._params.size for x in self._parts)] != [
            len(saved.fit.labels),
            self._params.size,
        ]:
            raise ValueError("the parts are not as they were saved")
        if live is None and (data := self._parts[0]._saved.data):
            for part in self._parts:
                part._saved.data.source.frame = data.source.frame

    def __getitem__(self, label: Any) -> Any:
        """Return one part's own result."""
        labels = self._record.labels
        if str(label) not in labels:
            raise OptionError(
                f"There is no {self._part} {label!r}.{did_you_mean(str(label), labels)} They are "
                f"{listing(list(map(repr, labels)))}."
            )
        return self._parts[labels.index(str(label))]

    def __iter__(self) -> Iterator[str]:
        return iter(self._record.labels)

    def __getattr__(self, name: str) -> Any:
        parts = vars(self).get("_parts")
        if (
            parts
            and name[0] != "_"
            and not hasattr(type(self), name)
            and hasattr(type(parts[0]), name)
        ):
            raise self._ask_a_part(name)
        return super().__getattr__(name)

    @documented(examples.OUTCOMES)
    def to_list(self) -> list[Any]:
        """Return each part's own result. maketables gives each of them a column.

        Returns
        -------
        list of Results
            One for each outcome or group, in order.

        Examples
        --------
        >>> [round(float(one.params["x3"]), 2) for one in res.to_list()]
        [-1.94, 0.24]
        """
        extractor.register(Results)
        return list(self._parts)

    @property
    def converged(self) -> bool:
        """Whether every solver met its tolerance."""
        return all(part.converged for part in self._parts)

    @cached_property
    def _checks(self) -> Checks:
        own = [part._checks for part in self._parts]
        keys = [key for key in own[0].table if all(key in x.table for x in own)]
        if len({x.assumes_sparsity for x in self._parts}) > 1:
            lines = [[x.assumption] if x.assumption else [] for x in own]
            assumption = " ".join(gathered(self._record.labels, lines))
        elif self._record.entries:
            assumption = sentence(self._record.entries)
        else:
            assumption = own[0].assumption
        return Checks(
            table={key: [value for x in own for value in x.table[key]] for key in keys},
            notes=gathered(self._record.labels, [x.notes for x in own]),
            assumption=assumption,
        )

    @property
    def _log_ratios(self) -> tuple[str, Estimates] | None:
        found = [x for part in self._parts if (x := part._log_ratios)]
        if len(found) < len(self._parts):
            return None
        joined: list[Floats] = [
            np.concatenate([getattr(x, field) for _, x in found])
            for field in ("_params", "_bse", "_df")
        ]
        return found[0][0], Estimates(self._record.names, joined[0], joined[1], joined[2])

    @property
    def _is_trial(self) -> bool:
        return isinstance(self._parts[0], trial.Trials)

    @property
    def _trial(self) -> trial.TrialRecord:
        if not self._is_trial:
            raise NotAvailable(f"This fit is no trial: {trial.UNDECLARED}")
        return trial.joined([x._trial for x in self._parts], [x._params.size for x in self._parts])

    def _redrawn(self, draws: int, seed: int) -> Floats:
        return np.concatenate([part._redrawn(draws, seed) for part in self._parts])

    @documented(examples.TRIAL_OUTCOMES)
    def balance(self) -> pd.DataFrame:
        """Return a trial's baseline table, if every part has the same rows.

        Returns
        -------
        pandas.DataFrame
            A row for each control, and a column for each arm.

        Examples
        --------
        >>> res.balance().head(2).round(2)
               0     1  std_diff
        x1 -0.08 -0.06      0.02
        x2 -0.11 -0.07      0.04
        """
        if not (self._is_trial and self._trial.baseline) and hasattr(self._parts[0], "balance"):
            raise self._ask_a_part("balance")
        return super().balance()

    def _ask_a_part(self, name: str) -> NotAvailable:
        first = self._record.labels[0]
        return NotAvailable(f"Each {self._part} has its own {name}. Ask res[{first!r}] for it.")

    @property
    def _described(self) -> Described:
        return self._parts[0]._described

    @property
    def _absorbed(self) -> list[list[str]]:
        return self._parts[0]._absorbed

    @property
    def _encoders(self) -> list[Encoder]:
        return [x for part in self._parts for x in part._encoders]

    def _tuning_facts(self) -> Facts:
        return [("Tuning", self.tuning)] * self._described.penalised

    def _selected_count(self) -> str:
        return span([part._record.selected.size for part in self._parts], ",")

    def _tables(self, names: list[str], alpha: float) -> list[Cells]:
        tables, rows = super()._tables(names, alpha), [f"{part.nobs}" for part in self._parts]
        if self._is_trial:
            tables.append(self._unadjusted_table(names, alpha))
        if any(part.nobs != self.nobs for part in self._parts):
            tables.append(contents.cells([self._part, "observations"], self._record.labels, rows))
        return tables

    def _more_json(self) -> dict[str, Any]:
        counts = zip(self._record.labels, self._parts, strict=True)
        found = {f"{self._part}s": {label: {"nobs": part.nobs} for label, part in counts}}
        return found | self._trial_json() if self._is_trial else found

    def _with_data(self) -> Any:
        parts = [part._with_data() for part in self._parts]
        for at, saved in enumerate(parts[1:], 1):  # the first one's table serves them all
            own = saved.data.source
            frame = own.frame.iloc[:, :1]
            source = Source(own.formula, frame, beside=own.beside, centred_marks=own.centred_marks)
            parts[at] = replace(saved, data=replace(saved.data, source=source))
        return self._holding(self._record, parts)

    def _without_data(self) -> Any:
        fit = self._record.anonymous(Privacy(self._encoders))
        return self._holding(fit, [part._without_data() for part in self._parts])

    def _holding(self, fit: StackRecord, parts: list[Any]) -> Any:
        nested = [Nested(part._kind, x) for part, x in zip(self._parts, parts, strict=True)]
        return replace(self._saved, fit=fit, parts=nested)
