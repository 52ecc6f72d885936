"""What a study says: its printout, its warning, and a paragraph for a paper."""

import collections
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from jsurr.inference.diagnostics import text
from jsurr.inference.questions.studies import multiplicity, rows, tables
from jsurr.inference.questions.studies.multiplicity import LEVEL, Correction
from jsurr.inference.stages.result import SurrogateTestResult

if TYPE_CHECKING:
    from jsurr.inference.questions.studies.result import StudyResult

_MOST_ROWS = 12
_WIDTH = 80
_CRITERIA = {
    "holm": "a family-wise level of 5 % (Holm)",
    "fdr": "a false discovery rate of 5 % (Benjamini and Hochberg)",
    "fdr_by": "a false discovery rate of 5 % (Benjamini and Yekutieli)",
}


def label(name: Hashable) -> str:
    """A record's name as it is printed."""
    if isinstance(name, tuple):
        return ", ".join(map(label, name))
    return f"{name:.6g}" if isinstance(name, float) else str(name).removesuffix(" 00:00:00")


def notes(study: "StudyResult") -> list[str]:
    """What is known to be wrong without an audit. Each note counts the records that it is about."""
    found = [floor(study, study.correction), _left_out(study)]
    warned = [i for i in study._tested() if study._said[i]]
    if warned:
        found.append(
            f"{len(warned)} of {_records(len(study))} drew warnings, which to_frame() lists. "
            f"Record {label(study.names[warned[0]])}: {study._said[warned[0]][0]}"
        )
    return [note for note in found if note is not None]


def floor(study: "StudyResult", correction: Correction) -> str | None:
    """A warning if p-values that cannot be smaller keep the correction from rejecting."""
    tested = study._tested()
    needed = LEVEL / multiplicity.factor(len(tested), correction)
    for i in tested:
        resolution = rows.resolution(study.results[i], int(study.n[i]))
        if not resolution.size or resolution.least <= needed * (1 + 1e-9):
            continue
        if study._first_n is not None and study.pvalue[i] > resolution.least * (1 + 1e-6):
            continue  # It would have had more surrogates, had it needed them.
        remedy = f"Use {resolution.remedy(needed)}"
        if study._first_n is not None and correction != study.correction:
            remedy = f'Pass correction="{correction}" to study'
        elif study._first_n is None and resolution.setting == "n={}":
            remedy += ", or leave n unbound so that it rises where it is needed"
        return (
            f"With {resolution.setting.format(resolution.size)} the least possible p-value is "
            f"{resolution.least:.2g}, so {'no' if correction == 'holm' else 'no lone'} record "
            f"among {len(tested)} can reach {_CRITERIA[correction]}. {remedy}."
        )
    return None


def printout(study: "StudyResult") -> str:
    tested = study._tested()
    shown = tested
    if len(tested) > _MOST_ROWS:
        strength = [-abs(rows.cells(study.results[i])["score"]) for i in tested]
        order = np.lexsort((strength, np.asarray(study.pvalue)[tested]))
        shown = [tested[at] for at in order[:_MOST_ROWS]]
    lines = [text.title(f"Study of {_records(len(study))} with {study._test}")]
    lines += _table(study, shown)
    if len(shown) < len(tested):
        lines.append(f"  These are the {_MOST_ROWS} most significant records, strongest first.")
    lines.append(text.paragraph(_outcome(study), ""))
    cautions = [floor(study, study.correction), _left_out(study)]
    warned = [i for i in shown if study._warnings_of(i)]
    if warned:
        cautions.append(
            f"to_frame() lists the warnings of the records marked !. Record "
            f"{label(study.names[warned[0]])}: {study._warnings_of(warned[0])[0]}"
        )
    elif len(shown) < len(tested):
        lines.append("  The other records may have warnings; to_frame() lists them.")
    return "\n".join(lines + [text.paragraph(note) for note in cautions if note is not None])


def paragraph(study: "StudyResult") -> str:
    tested = study._tested()
    first = study.results[tested[0]]
    sentences = [
        f"We tested {_records(len(tested))} of {_span(study.length[tested])} samples with "
        f"{study._test}."
    ]
    if isinstance(first, SurrogateTestResult):
        tails = "two-sided" if first.alternative == "two-sided" else "one-sided"
        sentences.append(f"Each had a {tails} test of {first._title.removeprefix('Test of ')}.")
        nulls = [line for line in first._setting if line.startswith("Null hypothesis:")]
        sentences += [
            line.replace("Null hypothesis:", "The null hypothesis was:") for line in nulls
        ]
    origin = tables.origin(study)
    papers = origin["references"]
    sizes = study.n[tested]
    kind = "reference records" if getattr(first, "calibrated", False) else "surrogates"
    if study._first_n is not None and sizes.max() > study._first_n:
        sentences.append(
            f"Each was compared with {study._first_n} {kind}, and the "
            f"{(sizes > study._first_n).sum()} whose p-value was near the least possible with up "
            f"to {sizes.max()}, in a sequential test."
        )
        papers.append("Besag and Clifford (1991)")
    elif sizes.all():
        sentences.append(f"Each was compared with {_span(sizes)} {kind}.")
    sentences.append(_outcome(study))
    if len(tested) < len(study):
        sentences.append(f"We left out {len(study) - len(tested)} more that could not be tested.")
    sentences += [f"Caution: {note}" for note in [floor(study, study.correction)] if note]
    warned = sum(bool(study._warnings_of(i)) for i in tested)
    if warned:
        sentences.append(f"Caution: {_records(warned)} drew warnings.")
    versions = origin["versions"]
    sentences.append(
        f"It was computed with study of jsurr {versions['jsurr']} "
        f"(JAX {versions['jax']}, {origin['precision']})."
    )
    if papers:
        sentences.append(f"References: {'. '.join(papers)}.")
    return " ".join(sentences)


def _table(study: "StudyResult", shown: Sequence[int]) -> list[str]:
    adjusted = study.adjusted()
    cells = [rows.cells(study.results[i]) for i in shown]
    columns = {
        "length": [str(study.length[i]) for i in shown],
        "statistic": [f"{row['statistic']:.4g}" for row in cells],
        "score": [f"{row['score']:.1f}" for row in cells],
        "p": [f"{study.pvalue[i]:.3g}" for i in shown],
        "corrected p": [f"{adjusted[i]:.3g}" for i in shown],
        "n": [str(study.n[i]) for i in shown],
    }
    if any("verdict" in row for row in cells):
        columns["verdict"] = [row.get("verdict", "") for row in cells]
        del columns["statistic"]
    elif all("slope" in row for row in cells):
        slopes = [f"{row['slope']:.3g}" for row in cells]
        columns = {"length": columns.pop("length"), "slope": slopes, **columns}
        del columns["statistic"]
    lines = [""] * (len(shown) + 1)
    for heading, column in columns.items():
        if set(column) <= {"nan", "0"} and heading not in ("p", "corrected p"):
            continue
        width = max(map(len, [heading, *column])) + 2
        lines = [
            line + cell.rjust(width) for line, cell in zip(lines, [heading, *column], strict=True)
        ]
    names = [", ".join(study._levels), *(label(study.names[i]) for i in shown)]
    room = min(max(map(len, names)), max(_WIDTH - 4 - len(lines[0]), 8))
    marks = ["", *(" !" * bool(study._warnings_of(i)) for i in shown)]
    return [
        f"  {_shortened(name, room):<{room}}{line}{mark}"
        for name, line, mark in zip(names, lines, marks, strict=True)
    ]


def _shortened(name: str, room: int) -> str:
    """Names that are too long, such as paths, mostly differ at the end."""
    return name if len(name) <= room else f"…{name[1 - room :]}"


def _outcome(study: "StudyResult") -> str:
    tested = study._tested()
    rejected = int((study.adjusted() <= LEVEL).sum())
    sentence = (
        f"At {_CRITERIA[study.correction]}, the null hypothesis was rejected in {rejected} of "
        f"{_records(len(tested))}."
    )
    verdicts = collections.Counter(getattr(study.results[i], "verdict", None) for i in tested)
    if None in verdicts:
        return sentence
    counts = ", ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common())
    return f"{sentence} The verdicts, each uncorrected, were: {counts}."


def _left_out(study: "StudyResult") -> str | None:
    bad = [i for i, reason in enumerate(study.reasons) if reason is not None]
    if not bad:
        return None
    return (
        f"{len(bad)} of {_records(len(study))} could not be tested; to_frame() has NaN for them, "
        f"and the reasons. Record {label(study.names[bad[0]])}: {study.reasons[bad[0]]}"
    )


def _records(count: int) -> str:
    return f"{count} record{'s' * (count != 1)}"


def _span(values: np.ndarray) -> str:
    low, high = values.min(), values.max()
    return str(low) if low == high else f"{low} to {high}"
