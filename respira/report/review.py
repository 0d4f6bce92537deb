"""What the review page holds, and the page: one HTML file with its script, its pictures and its audio."""

import json
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from audio_frontend.events.event import Event
from audio_frontend.files import write_text
from audio_frontend.spans import Span
from manifests.corpora.marks import NO_EVENT
from respira.engine.version import VERSION

Scores = Sequence[float]
"""One for each of the review's outputs."""
OF_PAGE = {
    "title",
    "scale",
    "fields",
    "table",
    "settings",
    "facets",
    "priority",
    "output",
    "audio",
    "picture",
    "top_hz",
}


@dataclass(frozen=True)
class BandEffect:
    """`effect` is the mean size of the change in a recording's score when the band is masked."""

    low_hz: float
    high_hz: float
    effect: float


@dataclass(frozen=True)
class LabelField:
    """A `column` of the table that the listener may correct: by `choices` of (cell, name), or else by a number."""

    name: str
    column: str = "label"
    choices: Sequence[tuple[str, str]] = ()


@dataclass(frozen=True, order=True)
class ShownEvent(Event):
    """A mark or a find, and whether it has a partner among the others."""

    is_matched: bool = False


@dataclass(frozen=True)
class ShownRecording:
    """A file or its `span`, shown from `start` to `end`, with `audio` and `picture` as data addresses.

    `by_band` and `by_stretch` are how far `scores` fall under each mask.
    """

    name: str
    sound: str
    span: Span
    status: str = "ok"
    note: str = ""
    scores: Scores | None = None
    start: float = 0
    end: float = 0
    audio: str | None = None
    picture: str | None = None
    top_hz: float = 0
    by_band: Sequence[Scores] = ()
    stretch_edges: Sequence[float] = ()
    by_stretch: Sequence[Scores] = ()


@dataclass(frozen=True)
class Judgement:
    """A case's `label` against the model's `answer`, in a reader's words. `output` is the one to explain first.

    Wrong cases come first, and then those with the highest `priority`: the error, or without a label the doubt.
    """

    status: str
    answer: str = ""
    classes: Sequence[str] = ()
    label: str = ""
    is_wrong: bool = False
    priority: float = 0
    output: int = 0
    marks: Sequence[ShownEvent] = ()
    finds: Sequence[ShownEvent] = ()


@dataclass(frozen=True)
class ShownCase(Judgement):
    """`about` is what the table says of it, and `facets` are its values for each filter."""

    id: str = ""
    scores: Sequence[float | None] | None = None
    about: Sequence[tuple[str, str]] = ()
    facets: Sequence[tuple[str, str]] = ()
    recordings: Sequence[ShownRecording] = ()


@dataclass(frozen=True)
class Review:
    """The cases to listen to. `scale` is a large change in a score, and `finding` sums up the `bands`.

    `table` is all of the data in respira's own columns, and `settings` are those to train on it with.
    """

    title: str
    notes: Sequence[str]
    table: Sequence[Mapping[str, str]]
    settings: Sequence[str]
    outputs: Sequence[str] = ()
    scale: float = 1
    fields: Sequence[LabelField] = ()
    bands: Sequence[BandEffect] = ()
    finding: str = ""
    cases: Sequence[ShownCase] = ()
    left_out: int = 0

    def to_json(self) -> dict[str, Any]:
        tree = asdict(replace(self, table=()), dict_factory=lambda items: {k: v for k, v in items if k not in OF_PAGE})
        return json.loads(json.dumps(tree))  # lists for tuples


def write_review(path: Path, review: Review, axis: Mapping[str, Any]) -> Path:
    """`axis` describes the spectrograms' scale of frequency."""
    import jinja2

    columns = list(dict.fromkeys(column for row in review.table for column in row))
    table = [columns, *([row.get(column, "") for column in columns] for row in review.table)]
    data = asdict(replace(review, table=())) | dict(axis, table=table, no_event=NO_EVENT)
    environment = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
    return write_text(
        path,
        environment.get_template("review.jinja").render(review=review, data=data, version=VERSION, quoted=shlex.join),
    )
