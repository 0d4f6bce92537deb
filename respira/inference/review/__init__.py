"""A review: a model's worst or least certain cases, to listen to and correct, and what the model depends on."""

import contextlib
import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from audio_frontend.errors import Rejected, UserError
from audio_frontend.files import PAGE_SIGNATURE, check_outputs
from manifests.corpora.synthetic import NOTICE
from manifests.values import parse_number
from respira.bundle.format import Bundle
from respira.inference.audio_loader import decode
from respira.inference.inputs import Request
from respira.inference.review.masks import band_edges
from respira.inference.review.recordings import Explainer
from respira.inference.review.sources import Case, of_audio, of_experiment, with_progress
from respira.inference.settings import InferenceSettings
from respira.inference.spectrogram import CORNER_HZ, TICKS_HZ
from respira.report.review import BandEffect, Judgement, ShownCase, write_review
from respira.tasks.prediction import open_bundle
from respira.tasks.review import Reviewer

log = logging.getLogger("respira")
MOST_CASES = 1000
BYTES_PER_CASE, LEAST_BYTES = 500_000, 25_000_000
SAMPLED_RECORDINGS = 40
FEW_VALUES, MOST_VALUES = 12, 100
STANDS_OUT, NOTICEABLE = 3, 0.02
"""A band is named if its effect is so many times the other bands' median, and this share of a large change."""
Sample = Sequence[tuple[Request, int | None]]
"""Recordings, each with its fold."""


def review(
    model: Path, audio: Any, html: Path | None, limit: int, sound: str | None, settings: InferenceSettings
) -> dict[str, Any]:
    """Write the page, if one is asked for. Returns what `--json` prints."""
    if not 1 <= limit <= MOST_CASES:
        raise UserError(f"A page holds from 1 to {MOST_CASES} cases, and {limit} were asked for. Change --cases.")
    bundle, head = open_bundle(model)
    check_outputs("--html", [html] if html else [], PAGE_SIGNATURE, [bundle.folder.parent / "report.html"])
    source = of_experiment(bundle, head, settings) if audio is None else of_audio(bundle, head, audio, sound, settings)
    reviewer, cases, found = source
    sample = _sample(cases)
    explainer = Explainer(reviewer, band_edges(_top_hz(bundle, sample, settings)), settings.limits)
    bands = _band_effects(explainer, sample, settings)
    room = max(LEAST_BYTES, limit * BYTES_PER_CASE) - sum(len(x) + 4 for row in found.table for x in row.values())
    show = partial(_shown, explainer, _facets(cases))
    shown = _fitting(with_progress("explaining cases", show, _ranked(reviewer, cases, limit), settings), room)
    found = replace(
        found,
        notes=[_what_is_shown(shown, len(cases), limit), *found.notes, *[NOTICE] * bundle.training.synthetic],
        outputs=reviewer.outputs,
        scale=reviewer.scale,
        fields=reviewer.fields,
        bands=bands,
        finding=_finding(bands, reviewer.scale, len(sample)),
        cases=shown,
        left_out=len(cases) - len(shown),
    )
    log.info(" ".join([*found.notes, found.finding]))
    if html:
        write_review(html, found, {"corner_hz": CORNER_HZ, "ticks_hz": TICKS_HZ})
        log.info(f"Wrote {html}. It holds recordings and ids, so share it only as you would share those.")
    return found.to_json()


def _what_is_shown(cases: Sequence[ShownCase], total: int, limit: int) -> str:
    order = "the worst errors first" if any(case.label for case in cases) else "the least certain first"
    if len(cases) == total:
        return f"Every case is here, {order}."
    cause = "" if len(cases) == limit else " to keep the page small"
    return (
        f"{len(cases)} of {total:,} cases are here, {order}. "
        f"The other {total - len(cases):,} are left out{cause}. Ask for more with --cases."
    )


def _sample(cases: Sequence[Case]) -> Sample:
    """Drawn from all cases. The errors alone would not stand for the model."""
    scored = [(request, case.fold) for case in cases for request in case.requests if request not in case.refused]
    return [scored[index] for index in np.random.default_rng(0).permutation(len(scored))[:SAMPLED_RECORDINGS]]


def _top_hz(bundle: Bundle, sample: Sample, settings: InferenceSettings) -> float:
    """The highest frequency that both the recordings and the model have."""
    rates = []
    for request, _ in sample:
        with contextlib.suppress(Rejected):
            rates.append(decode(request, settings.limits).rate)
    if sample and not rates:
        raise UserError(f"The recordings, such as {sample[0][0].name}, can no longer be read. Put them back there.")
    return min(max(rates, default=np.inf) / 2, max(bundle.rates) / 2, bundle.clean.low_pass_hz or np.inf)


def _band_effects(explainer: Explainer, sample: Sample, settings: InferenceSettings) -> list[BandEffect]:
    """With several outputs, a recording counts with the one that moves most."""
    effects = with_progress("masking bands", lambda each: explainer.band_effects(*each), sample, settings)
    sizes = [np.abs(each).max(axis=1) for each in effects if each is not None]
    means = np.mean(sizes, axis=0).tolist() if sizes else []
    return [BandEffect(low, high, mean) for (low, high), mean in zip(pairwise(explainer.bands), means, strict=False)]


def _finding(bands: Sequence[BandEffect], scale: float, count: int) -> str:
    if not bands:
        return "No recording has a score, so nothing was masked."
    *others, top = sorted(bands, key=lambda band: band.effect)
    method = f"A bar is the mean change in the score when the band is masked, over {count} recordings drawn at random."
    if top.effect < max(STANDS_OUT * np.median([band.effect for band in others] or [0]), NOTICEABLE * scale):
        return f"No band stands out. {method}"
    return f"The model depends most on {top.low_hz:g} to {top.high_hz:g} Hz. {method}"


def _ranked(reviewer: Reviewer, cases: Sequence[Case], limit: int) -> list[tuple[Case, Judgement]]:
    """Cases without a score come last, and have up to a fifth of the places."""
    judged = [(case, reviewer.judge(case.recordings[0], case.answer)) for case in cases if case.answer]
    judged.sort(key=lambda pair: (not pair[1].is_wrong, not pair[1].label, -pair[1].priority))
    refused = [(case, Judgement(next(iter(case.refused.values())).reason)) for case in cases if not case.answer]
    return [*judged[: limit - min(len(refused), limit // 5)], *refused][:limit]


def _shown(explainer: Explainer, facets: dict[str, dict[str, str]], judged: tuple[Case, Judgement]) -> ShownCase:
    case, judgement = judged
    first, events = case.recordings[0], (*judgement.marks, *judgement.finds)
    _, focus = min(((event.is_matched, event.start) for event in events), default=(False, 0))
    about = {"subject": first.subject * first.is_person, "fold": "" if case.fold is None else str(case.fold)}
    values = [*(("class", name) for name in judgement.classes), ("status", judgement.status)]
    return ShownCase(
        **vars(judgement),
        id=first.case_id,
        scores=[None if np.isnan(x) else x for x in case.answer.scores.tolist()] if case.answer else None,
        about=[(name, cell) for name, cell in (*about.items(), *first.covariates.items()) if cell],
        facets=values + [(name, of[cell]) for name, of in facets.items() if (cell := first.covariates.get(name))],
        recordings=[explainer.show(each, case.fold, focus, case.refused.get(each)) for each in case.requests],
    )


def _fitting(cases: Iterable[ShownCase], room: int) -> list[ShownCase]:
    """The first, and as many more as fit in `room` bytes."""
    kept: list[ShownCase] = []
    for case in cases:
        room -= sum(len(each.audio or "") + len(each.picture or "") for each in case.recordings)
        if kept and room < 0:
            break
        kept.append(case)
    return kept


def _facets(cases: Sequence[Case]) -> dict[str, dict[str, str]]:
    """For each covariate to filter by, the value of each cell: itself, or its side of a number's median."""
    columns: dict[str, list[str]] = defaultdict(list)
    facets = {}
    for case in cases:
        for name, cell in case.recordings[0].covariates.items():
            columns[name] += [cell] if cell else []
    for name, cells in columns.items():
        numbers = [number for number in map(parse_number, cells) if number is not None]
        values = len(set(cells))
        if values > FEW_VALUES and len(numbers) == len(cells) and name not in ("site", "source"):
            middle = np.median(numbers)
            sides = (f"over {middle:g}" if number > middle else f"up to {middle:g}" for number in numbers)
            facets[name] = dict(zip(cells, sides, strict=True))
        elif 1 < values <= max(FEW_VALUES, min(len(cells) / 3, MOST_VALUES)):
            facets[name] = {cell: cell for cell in cells}
    return facets
