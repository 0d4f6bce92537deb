"""The Python API. Each function imports what it needs, so that the command line starts at once."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from downstream.evaluation.audit.findings import Findings
    from manifests.judged import Judged
    from respira.inference.embedding import Embeddings
    from respira.inference.prediction import Model

PathLike = str | os.PathLike[str]
Overrides = Sequence[str] | Mapping[str, Any]


def _several(values: Any) -> list[Any]:
    return [] if values is None else [values] if isinstance(values, str | os.PathLike) else list(values)


def _settings(overrides: Overrides) -> list[str]:
    import json

    if not isinstance(overrides, Mapping):
        return _several(overrides)
    return [f"{k}={v if isinstance(v, str | os.PathLike) else json.dumps(v)}" for k, v in overrides.items()]


def _judged(
    scores: Any, table: PathLike, overrides: Overrides, column: str | None, *, complete: bool, **data: Any
) -> "Judged":
    """`data` are `data.*` settings that were given as arguments."""
    from manifests.judged import judge
    from respira.recipe.reader import read_reading

    given = {name: tuple(_several(x)) if name in ("positive", "negative") else x for name, x in data.items() if x}
    reading = read_reading(_settings(overrides), **given)
    return judge(
        scores if isinstance(scores, Mapping) else Path(scores),
        Path(table),
        reading,
        score_column=column,
        complete=complete,
    )


def run(
    *,
    config: PathLike | None = None,
    data: PathLike | Sequence[PathLike] | None = None,
    exp: PathLike | None = None,
    stage: int = 0,
    stop_stage: int = 5,
    overrides: Overrides = (),
) -> dict[str, Any] | None:
    """Run the recipe, as `respira run` does. Returns what `results.json` holds, or None if it stops before stage 5.

    `overrides` are settings, as `["data.label=gender"]` or `{"data.label": "gender"}`.
    """
    from respira.stages.runner import run_recipe

    paths = [Path(path).expanduser() for path in _several(data)]
    return run_recipe(
        os.fspath(config) if config else None,
        paths,
        Path(exp) if exp else None,
        stage,
        stop_stage,
        _settings(overrides),
    )


def load(path: PathLike, *, overrides: Overrides = ()) -> "Model":
    """Open a bundle, or the bundle of an experiment folder.

    `overrides` may set `device`, `jobs`, `limits.*`, and the `data.*` that say how a table is read.
    """
    from respira.inference.prediction import Model
    from respira.inference.settings import read_running

    return Model(Path(path), read_running(_settings(overrides)))


def embed(
    model: PathLike,
    audio: Any,
    *,
    features: str | None = None,
    layers: Sequence[int] = (),
    frames: bool = False,
    sound: str | None = None,
    sample_rate: int | None = None,
    overrides: Overrides = (),
) -> "Embeddings":
    """One vector for each file or span of `audio`, which is what `Model.predict` takes.

    `model` is an experiment that has passed stage 1, a bundle, a hub id or an ONNX file. `features` names one of its
    front ends; the default is the continued model. With `frames`, those come too.
    """
    from respira.inference.embedding import Embeddings, embed_each
    from respira.inference.encoders import open_encoder
    from respira.inference.inputs import requests_for
    from respira.inference.settings import read_running

    settings = read_running(_settings(overrides))
    encoder = open_encoder(os.fspath(model), features, layers)
    requests = requests_for(audio, settings.reading, encoder.sounds, sound=sound, sample_rate=sample_rate)
    return Embeddings.of(embed_each(encoder, requests, settings, frames=frames), has_frames=frames)


def score(
    scores: PathLike | Mapping[str, float],
    labels: PathLike,
    *,
    label: str | None = None,
    positive: str | Sequence[str] = (),
    negative: str | Sequence[str] = (),
    subject: str | None = None,
    score: str | None = None,
    overrides: Overrides = (),
) -> dict[str, Any]:
    """DiCOVA's metrics for a score file, or a mapping from id to score, against a file of labels."""
    from downstream.evaluation.judging import metrics

    return metrics(
        _judged(
            scores,
            labels,
            overrides,
            score,
            complete=True,
            label=label,
            positive=positive,
            negative=negative,
            subject=subject,
        )
    )


def audit(
    scores: PathLike | Mapping[str, float],
    table: PathLike,
    *,
    label: str | None = None,
    positive: str | Sequence[str] = (),
    negative: str | Sequence[str] = (),
    subject: str | None = None,
    score: str | None = None,
    source: str | None = None,
    match: str | Sequence[str] = (),
    subgroups: str | Sequence[str] = (),
    prevalence: float | None = None,
    against: PathLike | None = None,
    html: PathLike | None = None,
    ignore: str | Sequence[str] = (),
    symptoms: str | Sequence[str] = (),
    overrides: Overrides = (),
) -> dict[str, Any]:
    """Audit scores against a table of ids, labels and covariates. `against` is a second score file to compare with.

    `ignore` names the columns that follow from the label, and `symptoms` those that the disease may cause.
    """
    from downstream.evaluation.audit.as_json import as_json
    from downstream.evaluation.judging import summary

    labels = {"label": label, "positive": positive, "negative": negative, "subject": subject}
    columns = {"match": match, "subgroups": subgroups, "ignore": ignore, "symptoms": symptoms}
    files = {"against": against, "html": html}
    found = _audit(
        scores,
        table,
        overrides=overrides,
        score=score,
        source=source,
        prevalence=prevalence,
        **labels,
        **columns,
        **files,
    )
    return as_json(found) | {"summary": summary(found)}


def _audit(scores: PathLike | Mapping[str, float], table: PathLike, **options: Any) -> "Findings":
    """`options` are all the keywords of `audit`."""
    from downstream.evaluation.audit.findings import Audit
    from downstream.evaluation.judging import COLUMN_SETTINGS, findings, summary

    labels = {name: options[name] for name in ("label", "positive", "negative", "subject")}
    judged = _judged(scores, table, options["overrides"], options["score"], complete=False, **labels)
    columns: dict[str, Any] = {name: tuple(_several(options[name])) for name in COLUMN_SETTINGS}
    settings = Audit(prevalence=options["prevalence"], **columns)
    against = Path(options["against"]) if options["against"] else None
    found = findings(judged, settings, source=options["source"], against=against)
    if options["html"]:
        from respira.report.page import write_audit

        write_audit(Path(options["html"]), found, summary(found), judged)
    return found
