"""The Python API. Each function imports what it needs, so that the command line starts at once."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from audio_frontend.errors import UserError

if TYPE_CHECKING:
    from audio_frontend.coughs.count import CoughCount
    from manifests.corpora.reading import Reading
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


def _reading(overrides: Overrides, **data: Any) -> "Reading":
    """`data` are `data.*` settings that were given as arguments."""
    from respira.recipe.reader import read_reading
    from respira.tasks import for_task

    return for_task(read_reading(_settings(overrides), **_given(**data)))


def _given(**data: Any) -> dict[str, Any]:
    return {name: tuple(_several(x)) if name in ("positive", "negative") else x for name, x in data.items() if x}


def _audit_settings(prevalence: float | None, tolerance: float | None, **columns: Any) -> dict[str, Any]:
    """The `audit.*` settings that were given as arguments."""
    if prevalence is not None and not 0 < prevalence < 1:
        raise UserError(f"The prevalence is {prevalence}. Give a fraction between 0 and 1, such as 0.02.")
    numbers = {name: x for name, x in {"prevalence": prevalence, "tolerance": tolerance}.items() if x is not None}
    return numbers | {role: tuple(names) for role, x in columns.items() if (names := _several(x))}


def run(
    *,
    config: PathLike | None = None,
    data: Any = None,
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
    data : path, DataFrame or a list of those, optional
        Corpora or tables. Without any, the corpus is synthetic. A DataFrame is kept in the folder `tables` of `exp`.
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
    from manifests.tables.memory import is_table, kept_table
    from respira.stages.runner import run_recipe

    paths = [kept_table(each, Path(exp or "exp", "tables")) for each in ([data] if is_table(data) else _several(data))]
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
        `allow` lists the statuses to score anyway, as in `{"allow": "unfamiliar"}`.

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
    from respira.inference.settings import read_inference_settings

    return Model(Path(path), read_inference_settings(_settings(overrides)))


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
    scores: Any,
    labels: Any,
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
    scores : path, mapping, DataFrame, Series or array
        A mapping goes by id, a Series by its index, and an array by the order of `labels`.
    labels : path, DataFrame, mapping, Series or array
        A table of ids and labels, or the labels alone. Each needs a score.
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
        With `data.target=number`: `mae`, `baseline_mae`, `r2` and `correlation`.

    Examples
    --------
    >>> found = respira.score("scores.txt", "labels.csv")
    >>> found["positive"], found["negative"], found["auc"]
    (20, 20, 0.875)
    """
    from respira.inference import judging

    reading = _reading(overrides, label=label, positive=positive, negative=negative, subject=subject)
    return judging.score(scores, labels, reading, column=score)


def audit(
    scores: Any,
    table: Any,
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
    tolerance: float | None = None,
    against: Any = None,
    html: PathLike | None = None,
    ignore: str | Sequence[str] = (),
    symptoms: str | Sequence[str] = (),
    threshold: float | None = None,
    overrides: Overrides = (),
) -> dict[str, Any]:
    """Audit scores against a table of ids, labels and covariates.

    Parameters
    ----------
    scores, label, positive, negative, subject, score, overrides
        As for `score`.
    table : path or DataFrame
        Its other columns are the covariates.
    source : str, optional
        The column that says where a recording came from. By default `source`, `site` or `corpus`.
    match, subgroups : str or list of str
        Columns to match the classes on, and columns to give results for each value of.
    prevalence : float, optional
        For the predictive values. By default, the share of positives.
    tolerance : float, optional
        For a number, the error that is still acceptable, in the label's unit.
    against : optional
        A second system's scores, in any form that `scores` takes, for a paired test.
    html : path, optional
        Write the report there.
    ignore, symptoms : str or list of str
        The columns that follow from the label, and those that the disease may cause.
    threshold : float, optional
        The score from which a case is called positive. Without it, one is chosen on these labels, out of fold.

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
    from audio_frontend.files import PAGE_SIGNATURE, check_outputs
    from downstream.evaluation.audit.findings import Audit
    from manifests.tables.memory import is_path
    from respira.inference import judging
    from respira.report.page import write_page

    reading = _reading(overrides, label=label, positive=positive, negative=negative, subject=subject, source=source)
    given = _audit_settings(prevalence, tolerance, match=match, subgroups=subgroups, ignore=ignore, symptoms=symptoms)
    if html:
        check_outputs("--html", [Path(html)], PAGE_SIGNATURE, map(Path, filter(is_path, [table, scores, against])))
    report = judging.audit(scores, table, reading, Audit(**given), column=score, against=against, threshold=threshold)
    if html:
        write_page(Path(html), report)
    return report.fields


def validate(
    model: PathLike,
    table: Any,
    *,
    label: str | None = None,
    positive: str | Sequence[str] = (),
    negative: str | Sequence[str] = (),
    subject: str | None = None,
    source: str | None = None,
    match: str | Sequence[str] = (),
    subgroups: str | Sequence[str] = (),
    prevalence: float | None = None,
    tolerance: float | None = None,
    ignore: str | Sequence[str] = (),
    symptoms: str | Sequence[str] = (),
    sound: str | None = None,
    own_ids: bool = False,
    html: PathLike | None = None,
    errors: PathLike | None = None,
    overrides: Overrides = (),
) -> dict[str, Any]:
    """Measure a frozen model on new labelled recordings, at its own threshold. Nothing is fitted.

    Parameters
    ----------
    model : path
        A bundle, or an experiment folder that has passed stage 4.
    table : path or DataFrame
        A table or a corpus. The people that the model was trained on are left out.
    label, positive, negative, subject
        As for `score`. By default, labels are read as those of the training data were.
    source, match, subgroups, prevalence, tolerance, ignore, symptoms, html
        As for `audit`. By default, those of the training run.
    sound : str, optional
        What the recordings are, if the table does not say.
    own_ids : bool
        The site numbers its own people, so an id that the training data has too is another person.
    errors : path, optional
        Write a table of every case there, the worst first. It holds ids.
    overrides : list of str, or mapping
        As for `load`.

    Returns
    -------
    dict
        What `respira validate --json` prints.

    Examples
    --------
    >>> found = respira.validate("exp/tiny", "site-b/table.csv")
    >>> found["seen"], found["counts"]["tp"] + found["counts"]["fn"]
    (0, 10)
    """
    from manifests.tables import as_source
    from respira.inference import validation
    from respira.inference.settings import read_inference_settings

    data = _given(label=label, positive=positive, negative=negative, subject=subject, source=source)
    audit = _audit_settings(prevalence, tolerance, match=match, subgroups=subgroups, ignore=ignore, symptoms=symptoms)
    settings = read_inference_settings(_settings(overrides), data=data, audit=audit)
    outputs = [Path(path) if path else None for path in (html, errors)]
    return validation.validate(Path(model), as_source(table), settings, sound, own_ids, *outputs).fields


def review(
    model: PathLike,
    audio: Any = None,
    *,
    html: PathLike | None = None,
    cases: int = 50,
    sound: str | None = None,
    overrides: Overrides = (),
) -> dict[str, Any]:
    """Find a model's worst or least certain cases and what it depends on, and write a page to listen to them.

    Parameters
    ----------
    model : path
        A bundle, or an experiment folder that has passed stage 4.
    audio : path or DataFrame, optional
        A file, a folder or a table, with or without labels. By default, the experiment's cases, out of fold.
    html : path, optional
        Write the page there. It holds recordings and ids.
    cases : int
        The most cases to show.
    sound : str, optional
        What the recordings are, if their names do not say.
    overrides : list of str, or mapping
        As for `load`, but that `precision` is `auto`.

    Returns
    -------
    dict
        What `respira review --json` prints.

    Examples
    --------
    >>> found = respira.review("exp/tiny", "cough.wav", html="review.html")
    >>> sorted(found["bands"][0]), len(found["cases"])
    (['effect', 'high_hz', 'low_hz'], 1)
    """
    from manifests.tables import as_source
    from respira.inference.review import review
    from respira.inference.settings import read_inference_settings

    source = None if audio is None else as_source(audio)
    settings = read_inference_settings(["precision=auto", *_settings(overrides)])
    return review(Path(model), source, Path(html) if html else None, cases, sound, settings)


def count_coughs(audio: Any, *, sample_rate: int | None = None, overrides: Overrides = ()) -> "CoughCount":
    """Count the coughs in one recording, as `respira cough count` does.

    Parameters
    ----------
    audio : path or array
        A file of any length, or samples with a full scale of 1.
    sample_rate : int, optional
        That of an array.
    overrides : list of str, or mapping
        `limits.*`.

    Returns
    -------
    CoughCount
        With `coughs`, `bouts`, `hours`, `per_hour` and `status`.

    Examples
    --------
    >>> respira.count_coughs("cough.wav").status
    'ok'
    """
    from audio_frontend.coughs import counter
    from respira.recipe.reader import read_limits

    return counter.count_coughs(audio, sample_rate, read_limits(_settings(overrides)))
