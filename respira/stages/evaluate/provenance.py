"""What a run's report says of where its scores came from: the data, the features and the pretraining."""

from collections.abc import Iterator, Sequence
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from audio_frontend.cleaning import Cleaning
from audio_frontend.front_ends.base import PRETRAINED
from downstream.evaluation.phrases import joined
from downstream.store import Features
from manifests.clip import Clip
from manifests.corpora import synthetic
from manifests.counts import Counts
from manifests.recording import ALWAYS_TRAIN, TEST
from respira.experiment.dataset import SUMMARY, Dataset
from respira.recipe.pretraining import start_of
from respira.report import plots
from respira.report.content import ReportContent
from respira.report.outcome import Terms
from respira.report.section import FLOW, Cell, Section, Stage, Table
from respira.stages import pretrain
from respira.stages.features import shard_units
from respira.tasks.evaluation import Run

REJECTED_ON_REVIEW = "rejected on review"
SILENCE_DETECTORS = {"amplitude": "by its amplitude", "webrtc": "by WebRTC's voice activity detector"}


def corpus_name(dataset: Dataset[Any]) -> str:
    if dataset.summary.synthetic:
        return "a synthetic corpus"
    corpus = dataset.summary.counts.corpus
    return "the study's own recordings" if corpus in ("table", "folders") else corpus


def corrections(counts: Counts) -> str:
    """What a listener changed, such as "3 labels were changed", or nothing."""
    labels, recordings = counts.corrected_labels, counts.rejected.get(REJECTED_ON_REVIEW, 0)
    changes = {("label", "changed"): labels, ("recording", "rejected"): recordings}
    return " and ".join(
        f"{n:,} {noun}{' was' if n == 1 else 's were'} {how}" for (noun, how), n in changes.items() if n
    )


def _coverage(counts: Counts) -> str:
    names = {"dev": "labelled development", "test": "test"}
    shares = [f"{share:.0%} of the {names[split]} recordings" for split, share in counts.coverage.items()]
    return f"Coverage: the figures rest on {' and '.join(shares)}."


def _parts(clips: Sequence[Clip], terms: Terms) -> Iterator[str]:
    parts: dict[str, dict[str, str]] = {}
    for case in (clip.case for clip in clips):
        if case.split == TEST:
            part = "Test set" if case.label is not None else "Test set, without labels"
        elif case.fold is None:
            part = "Without labels, not scored"
        else:
            part = "Training only" if case.fold == ALWAYS_TRAIN else "Development set, scored out of fold"
        parts.setdefault(part, {})[case.id] = case.group
    return (f"{part}: {terms.count(len(of), len(set(of.values())))}" for part, of in sorted(parts.items()))


def _linked_ids(dataset: Dataset[Any]) -> str:
    """The reason why stage 0 may count more subjects than the figures have people."""
    ids, people = dataset.summary.counts.subjects, len({clip.case.group for clip in dataset.clips})
    if people >= ids:
        return ""
    return f" The {ids:,} subjects count as {people:,} people, since a copy of a recording or a column links some."


def _flow(dataset: Dataset[Any], terms: Terms) -> Section:
    counts = dataset.summary.counts
    rows: list[list[Cell]] = [["recordings", counts.recordings], ["usable", counts.usable]]
    rows += [[f"rejected: {reason}", number] for reason, number in counts.rejected.items()]
    rows += [[f"{name} {terms.unit}", number] for name, number in counts.classes.items()]
    rows += [["test subjects", counts.test_subjects], ["seconds after cleaning", round(counts.clean_seconds)]]
    columns = {"subjects": counts.subjects_by_class} if terms.has_person_ids else {}
    columns |= {"cases": counts.classes, "rejected recordings": counts.rejected_by_class}
    by_class: list[list[Cell]] = [[name, *(x[name] for x in columns.values())] for name in counts.subjects_by_class]
    tables = {
        "people": Table("Usable and rejected, by class", ["class", *columns], by_class),
        "data": Table("The counts of stage 0", [counts.corpus, "count"], rows),
    }
    stages = [
        Stage([f"{counts.recordings:,} recordings"]),
        Stage([f"{counts.usable:,} usable recordings"], counts.rejected),
        Stage(list(_parts(dataset.clips, terms))),
    ]
    listed = " Each reject is listed in data/rejects.csv." if counts.rejected else ""
    return Section(FLOW, _coverage(counts) + listed + _linked_ids(dataset), tables, flow=stages)


def _cleaning(clean: Cleaning, dataset: Dataset[Any]) -> str:
    has_files = not clean.windows and any(clip.origin.end is None for clip in dataset.clips)  # a span is kept whole
    silence = [SILENCE_DETECTORS[x] for x in sorted({*map(clean.activity_for, dataset.sounds)} - {"none"})]
    steps = {
        f"{clean.edge_ms:g} ms were cut from each end": has_files and clean.edge_ms,
        f"the audio was low-pass filtered at {clean.low_pass_hz or 0:g} Hz": clean.low_pass_hz,
        "no frequency filter was applied": not clean.low_pass_hz,
        "the recorded level was kept, so a model could use loudness": clean.keep_level,
        "the level was scaled to its peak": not clean.keep_level,
        f"silence was removed {' or '.join(silence)}": has_files and silence and not clean.segmenter,
        f"coughs were cut out by the method '{clean.segmenter}'": clean.segmenter,
        f"recordings with a cough probability under {clean.cough_threshold} were left out": clean.cough_threshold,
    }
    return f"In cleaning, {joined([step for step, is_taken in steps.items() if is_taken])}."


def _public(source: object) -> str:
    """A path says where its owner keeps things, so only its end is given."""
    if source == PRETRAINED:
        return "this run's pretraining"
    return Path(str(source)).name if Path(str(source)).is_absolute() else str(source)


def _settings(settings: Any) -> str:
    """Such as `log_mel (fft=1024, bands=64)`, without the settings that are off."""
    said = []
    for name, value in ((each.name, getattr(settings, each.name)) for each in fields(settings)):
        if is_dataclass(value):
            is_on = hasattr(value, "kind") or getattr(value, "count", True)
            said += [f"{name} {_settings(value)}"] if is_on else []
        elif name == "source" and value:
            said.insert(0, f"from {_public(value)}")
        elif value and name != "kind" and value != "none":
            shown = f"[{','.join(map(str, value))}]" if isinstance(value, tuple) else _public(value)
            said.append(name if value is True else f"{name}={shown}")
    return f"{getattr(settings, 'kind', '')} ({', '.join(said)})".removesuffix("()").strip()


def _methods(run: Run, terms: Terms) -> str:
    """How the scores were made. The task says how they were measured."""
    recipe, counts = run.recipe, run.dataset.summary.counts
    members = {name: system for name, system in recipe.systems.items() if name in recipe.members}
    features = dict.fromkeys(system.features for system in members.values())
    said = [
        f"Of {counts.recordings} recordings, {counts.usable} passed the checks for damage, silence and copies.",
        *(f"After a listener had seen a model's scores, {changed}." for changed in filter(None, [corrections(counts)])),
        _cleaning(recipe.clean, run.dataset),
        *(f"The features '{name}' were {_settings(recipe.features[name])}." for name in features),
        *(f"The system '{name}' was {_settings(x.classifier)} on '{x.features}'." for name, x in members.items()),
        *[f"The scores of these {len(members)} systems were combined."] * (len(members) > 1),
    ]
    if summaries := _pretraining(run):
        start = start_of(recipe.pretrain)
        how = f"further pretrained from {_public(start)}" if start else "pretrained from scratch"
        said.append(f"A wav2vec 2.0 was {how} on the development audio, without labels.")
        if teacher := next(iter(summaries.values())).get("teacher"):
            said.append(f"As a second loss, it predicted the hidden states of a frozen {teacher}.")
    folds = {clip.case.fold for clip in run.dataset.clips} - {None, ALWAYS_TRAIN}
    splitting = "a single split" if recipe.data.valid_fraction else f"{len(folds)}-fold cross-validation"
    return " ".join(
        [*said, f"Models were evaluated by {splitting}, by {'person' if terms.has_person_ids else 'clip'}."]
    )


def data(run: Run, terms: Terms, pooling: str) -> ReportContent:
    """What comes before the task's figures."""
    summary, stored = run.dataset.summary, run.folder.read_json(SUMMARY)
    fields = {
        "recipe": run.folder.recipe_name,
        "synthetic": summary.synthetic,
        "coverage": _coverage(summary.counts),
        "data": {key: value for key, value in stored.items() if key not in ("settings", "format_version")},
    }
    return ReportContent(
        sections=[_flow(run.dataset, terms)],
        methods=f"{_methods(run, terms)} {pooling}",
        fields=fields,
        limits=[_coverage(summary.counts)],
    )


def _pretraining(run: Run) -> dict[str, Any]:
    names = pretrain.models(run.dataset, run.recipe)
    return {name: run.folder.read_json(f"pretrain/{name}/summary.json") for name in names}


def _codebook_use(run: Run) -> dict[str, dict[str, float]]:
    """How many codes each sound uses, and their perplexity summed over the codebooks."""
    name = next((name for name, front_end in run.recipe.front_ends.items() if front_end.kind == "codes"), "")
    if not name:
        return {}
    use = {}
    for sound in run.dataset.sounds:
        units = shard_units(run.dataset, run.recipe, run.folder, name, sound)
        store = Features([run.folder / unit.name for unit in units])
        codes = np.concatenate([store.read(rows[0]) for rows in list(store.rows_of.values())[:5000]])
        shares = [np.unique(column, return_counts=True)[1] / len(codes) for column in codes.T]
        use[sound] = {"used": sum(map(len, shares)), "perplexity": float(sum(np.exp(-p @ np.log(p)) for p in shares))}
    return use


def training(run: Run) -> ReportContent:
    """What comes after the task's figures: the pretraining, and how the data was read."""
    summaries, use = _pretraining(run), _codebook_use(run)
    curves = {"loss": "contrastive loss, bits", "perplexity": "code perplexity"} if summaries else {}
    rows = [[sound, str(codes["used"]), f"{codes['perplexity']:.0f}"] for sound, codes in use.items()]
    pretraining = Section(
        "Pretraining",
        "The loss should fall below chance while many codes stay in use. Thin lines are training batches.",
        {"codebook": Table("Use of the codebook", ["sound", "codes used", "perplexity"], rows)},
        {f"pretraining-{key}": plots.pretraining(summaries, key, label) for key, label in curves.items()},
    )
    tables = {
        f"reading-{number}": Table(
            f"{Path(account.source).name}, read as {account.reader}",
            ["role", "taken", "why"],
            [[choice.role, choice.taken, choice.why] for choice in account.choices],
        )
        for number, account in enumerate(run.dataset.summary.reading, 1)
    }
    reading = Section("How the data was read", "Check that each role got what you meant.", tables, shown=list(tables))
    sections = [pretraining, reading] if tables else [pretraining]
    return ReportContent(appendix=sections, fields={"pretraining": summaries, "codebook_use": use})


def warnings(run: Run) -> list[str]:
    summary, clips = run.dataset.summary, run.dataset.clips
    said = [*summary.counts.warnings, *[synthetic.NOTICE] * summary.synthetic]
    if run.recipe.data.split_by == "segment":
        said.append("These figures leak: data.split_by=segment puts one person on both sides of a split.")
    elif summary.counts.people_known and not summary.counts.has_person_ids:
        said.append("There are no person ids: each file is taken for another person. One who made several is a leak.")
    corpora = sorted({clip.case.corpus for clip in clips})
    if len(corpora) > 1:
        for corpus in corpora:
            if len({clip.case.label for clip in clips if clip.case.corpus == corpus} - {None}) == 1:
                said.append(f"{corpus} gives one class only, so a model can score well by learning the corpus.")
    return said + [f"Pretraining ({name}): {x['problem']}" for name, x in _pretraining(run).items() if x["problem"]]


def card_lines(run: Run) -> list[str]:
    """The model card's lines on the data."""
    counts, data = run.dataset.summary.counts, run.recipe.data
    classes = counts.labels or ", ".join(f"{count} {name}" for name, count in counts.classes.items())
    whose = f"of {counts.subjects} subjects" if counts.has_person_ids else "without person ids"
    positive = f"; positive is {', '.join(data.positive)}" if data.positive else ""
    return [
        f"Corpus: {counts.corpus}, {counts.usable} usable recordings of {', '.join(run.dataset.sounds)}.",
        f"Cases: {classes}, {whose}.{_linked_ids(run.dataset)}",
        f"Label: {data.label or 'the one that the corpus gives'}{positive}.",
        f"Recipe: {run.folder.recipe_name}, with the systems {', '.join(run.recipe.members)}.",
    ]
