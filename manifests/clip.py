"""What stage 0 makes of a recording: clips of clean audio, and the case that they belong to."""

from dataclasses import asdict, dataclass, field, replace

from audio_frontend.events.event import Event
from audio_frontend.spans import Span
from manifests.recording import CROWDSOURCED, DEV, TEST, Label, Recording

OF_CASE = ("subject", "label", "split", "fold", "covariates", "corpus", "is_person", "marks")
"""The fields that a recording shares with its case."""


@dataclass(frozen=True, slots=True)
class Case:
    """What gets one label and one score, and all that is known about it. It says nothing of audio.

    Subjects that share a recording share a `group`, and so a fold. Only labelled development cases have a `fold`.
    """

    subject: str
    group: str
    label: Label | None = None
    split: str = DEV
    fold: int | None = None
    covariates: dict[str, str] = field(default_factory=dict)
    corpus: str = ""
    is_person: bool = True
    name: str = ""  # its id, where that is not the subject's
    marks: tuple[Event, ...] | None = None  # where the case is a whole recording with timed events

    @classmethod
    def of(cls, recording: Recording, group: str = "") -> "Case":
        return cls(group=group, name=recording.case, **{name: getattr(recording, name) for name in OF_CASE})

    @property
    def id(self) -> str:
        return self.name or self.subject

    @property
    def is_scored(self) -> bool:
        return self.split == TEST or self.label is not None

    @property
    def people_known(self) -> bool:
        """False if nothing says whose it is, so that one person may be in several folds."""
        return self.is_person or self.corpus.rstrip("-0123456789") in CROWDSOURCED

    def source(self, column: str | None) -> str:
        """Where it came from, as the covariate `column` says."""
        return self.covariates.get(column or "", "").casefold()


@dataclass(frozen=True, slots=True)
class Origin:
    """Where audio was cut from: a file, or a `member` of the archive at `path`, and its seconds if it is a span."""

    path: str = ""
    member: str | None = None
    start: float | None = None
    end: float | None = None

    @classmethod
    def of(cls, recording: Recording) -> "Origin":
        return cls(recording.path, recording.member, recording.start, recording.end)

    @property
    def name(self) -> str:
        return f"{self.path}:{self.member}" if self.member else self.path

    @property
    def span(self) -> Span:
        return self.start, self.end


@dataclass(frozen=True, slots=True)
class Clip:
    """A stretch of clean audio in the data folder. `samples` and `checksum` are those of its file at 16 kHz."""

    id: str
    sound: str
    case: Case
    samples: int = 0
    checksum: int = 0
    origin: Origin = Origin()
    submit_as: str | None = None  # its id in a challenge's submission

    @classmethod
    def of(cls, recording: Recording, group: str, *, clip: str, samples: int, checksum: int) -> "Clip":
        case, origin = Case.of(recording, group), Origin.of(recording)
        return cls(clip, recording.sound, case, samples, checksum, origin, recording.submit_as)

    def as_recording(self) -> Recording:
        """The row of the corpus that it came from, with the fold that it was given."""
        of_case = {name: getattr(self.case, name) for name in OF_CASE}
        return Recording(
            sound=self.sound, submit_as=self.submit_as, case=self.case.name, **of_case, **asdict(self.origin)
        )

    def with_case(self, **changes: object) -> "Clip":
        """The same audio, with some fields of its case replaced."""
        return replace(self, case=replace(self.case, **changes))  # type: ignore[arg-type]

    def audio_file(self, rate: int) -> str:
        """Its file, relative to the data folder."""
        return clip_file(self.id, rate)


def clip_file(clip: str, rate: int) -> str:
    return f"audio/{clip}.{rate}.wav"
