"""The flow of participants, from the recordings that were listed to the cases that were scored (STARD, item 19)."""

from collections.abc import Sequence

from manifests.clip import Clip
from manifests.counts import Counts
from manifests.folds import ALWAYS_TRAIN
from manifests.recording import TEST
from respira.report.outcome import Terms
from respira.report.results import RunResults
from respira.report.section import Cell, Section, Stage, Table

TITLE = "Flow of participants"


def coverage(counts: Counts) -> str:
    names = {"dev": "labelled development", "test": "test"}
    shares = [f"{share:.0%} of the {names[split]} recordings" for split, share in counts.coverage.items()]
    return f"Coverage: the figures rest on {' and '.join(shares)}."


def _size(clips: Sequence[Clip], terms: Terms) -> str:
    cases = len({clip.case.id for clip in clips})
    people = len({clip.case.subject for clip in clips})
    has_more = terms.has_person_ids and terms.unit != "people"
    return f"{cases:,} {terms.unit}" + (f" of {people:,} people" if has_more else "")


def _parts(run: RunResults) -> list[str]:
    parts: dict[str, list[Clip]] = {}
    for clip in run.clips:
        if clip.case.split == TEST:
            part = "Test set" if clip.case.label is not None else "Test set, without labels"
        elif clip.case.fold is None:
            part = "Without labels, not scored"
        else:
            part = "Training only" if clip.case.fold == ALWAYS_TRAIN else "Development set, scored out of fold"
        parts.setdefault(part, []).append(clip)
    return [f"{part}: {_size(clips, run.terms)}" for part, clips in sorted(parts.items())]


def _counts(run: RunResults) -> Table:
    counts = run.counts
    rows: list[list[Cell]] = [["recordings", counts.recordings], ["usable", counts.usable]]
    rows += [[f"rejected: {reason}", number] for reason, number in counts.rejected.items()]
    rows += [[f"{name} {run.terms.unit}", number] for name, number in counts.classes.items()]
    rows += [["test subjects", counts.test_subjects], ["seconds after cleaning", round(counts.clean_seconds)]]
    return Table("The counts of stage 0", [counts.corpus, "count"], rows)


def _by_class(run: RunResults) -> Table:
    """A stage 0 of the first release did not count these."""
    counts = run.counts
    columns = {"cases": counts.classes, "rejected recordings": counts.rejected_by_class}
    if run.terms.has_person_ids:
        columns = {"people": counts.subjects_by_class} | columns
    rows: list[list[Cell]] = [
        [name, *(column[name] for column in columns.values())] for name in counts.subjects_by_class
    ]
    return Table("Usable and rejected, by class", ["class", *columns], rows)


def run_flow(run: RunResults) -> Section:
    counts = run.counts
    flow = [
        Stage([f"{counts.recordings:,} recordings"]),
        Stage([f"{counts.usable:,} usable recordings"], counts.rejected),
        Stage(_parts(run)),
    ]
    text = coverage(counts) + (" Each reject is listed in data/rejects.csv." if counts.rejected else "")
    return Section(TITLE, text, {"people": _by_class(run), "data": _counts(run)}, flow=flow)
