"""The Python API. Each function imports what it needs, so that the command line starts at once."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from downstream.evaluation.audit.findings import Findings
    from manifests.judged import Judged
    from respira.inference.embedding import Embeddings
    from respira.inference.model import Model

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
    """Run the recipe, as `respira run` does. Finished work is not done again.

    Parameters
    ----------
    config : str or path, optional
        A recipe's name, or a YAML file. By default, that of the last run in `exp`, or the one that suits `data`.
    data : path or list of paths, optional
        Corpora or tables. Without any, the corpus is synthetic.
    exp : path, optional
        The experiment folder. By default, `exp/<recipe>`.
    stage, stop_stage : int
        The first and the last stage to run, from 0 to 5.
    overrides : list of str, or mapping
        Settings, as `["data.label=gender"]` or `{"data.label": "gender"}`.

    Returns
    -------
    dict or None
        What `results.json` holds, or None if the run stops before stage 5.

    Examples
    --------
    >>> results = respira.run(config="tiny", exp="exp/tiny", overrides={"jobs": 1})
    >>> low, high = results["final"]["auc_interval"]
    >>> low <= results["final"]["auc"] <= high
    True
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
    """Open a trained model.

    Parameters
    ----------
    path : path
        A bundle, or an experiment folder that has passed stage 4.
    overrides : list of str, or mapping
        `device`, `jobs`, `precision`, `limits.*`, and the `data.*` settings that say how a table is read.

    Returns
    -------
    Model

    Examples
    --------
    >>> model = respira.load("exp/tiny", overrides={"device": "cpu"})
    >>> (row,) = model.predict("cough.wav")
    >>> 0 < row.score < 1
    True
    """
    from respira.inference.model import Model
    from respira.inference.prediction import Predictor
    from respira.inference.settings import read_inference_settings

    return Model(Predictor(Path(path), read_inference_settings(_settings(overrides))))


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
    """One vector for each file or span, from a frozen encoder.

    Parameters
    ----------
    model : str or path
        An experiment that has passed stage 1, a bundle, a fairseq checkpoint, a hub id or an ONNX file.
    audio, sound, sample_rate
        As for `Model.predict`.
    features : str, optional
        One of the model's front ends. By default, the continued wav2vec 2.0.
    layers : list of int
        Other layers than the front end's own. Layer 0 is the transformer's input.
    frames : bool
        Also give each recording's frames.
    overrides : list of str, or mapping
        As for `load`.

    Returns
    -------
    Embeddings

    Examples
    --------
    >>> respira.embed("exp/tiny", ["cough.wav", "speech.wav"]).embedding.shape
    (2, 96)
    """
    from respira.inference.embedding import Embeddings, embed_each
    from respira.inference.encoders import open_encoder
    from respira.inference.inputs import requests_for
    from respira.inference.settings import read_inference_settings

    settings = read_inference_settings(_settings(overrides))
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
    """DiCOVA's metrics for anyone's scores.

    Parameters
    ----------
    scores : path or mapping
        A score file, or a mapping from id to score.
    labels : path
        A table of ids and labels. Each id needs a score.
    label, subject : str, optional
        The columns of the label and of the person.
    positive, negative : str or list of str
        The labels of each class, where they are not plain.
    score : str, optional
        The column of the score, in a table of scores.
    overrides : list of str, or mapping
        `limits.*`, and the `data.*` settings that say how a table is read.

    Returns
    -------
    dict
        `auc`, `sensitivity_at_95_specificity`, and the numbers of `positive` and `negative` cases.

    Examples
    --------
    >>> found = respira.score("scores.txt", "labels.csv")
    >>> found["positive"], found["negative"], found["auc"]
    (20, 20, 0.875)
    """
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
    """Audit scores against a table of ids, labels and covariates.

    Parameters
    ----------
    scores, label, positive, negative, subject, score, overrides
        As for `score`.
    table : path
        Its other columns are the covariates.
    source : str, optional
        The column that says where a recording came from. By default `source`, `site` or `corpus`.
    match, subgroups : str or list of str
        Columns to match the classes on, and columns to give results for each value of.
    prevalence : float, optional
        For the predictive values. By default, the share of positives.
    against : path, optional
        A second score file, for a paired test.
    html : path, optional
        Write the report there.
    ignore, symptoms : str or list of str
        The columns that follow from the label, and those that the disease may cause.

    Returns
    -------
    dict
        What `respira audit --json` prints.

    Examples
    --------
    >>> found = respira.audit("scores.txt", "labels.csv")
    >>> round(found["auc"], 3), sorted(found["covariates"])
    (0.875, ['age'])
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
