"""The bundle: everything that prediction needs, as JSON and safetensors in one folder."""

from dataclasses import MISSING, asdict, dataclass, field, fields
from pathlib import Path
from typing import Any

from audio_frontend.cleaning import Cleaning
from audio_frontend.errors import UserError
from audio_frontend.files import checksum, write_json, write_text
from audio_frontend.front_ends import FRONT_ENDS, FrontEnd
from audio_frontend.settings import DEFAULT_LIMITS
from audio_frontend.weights import Weights
from downstream.classifiers import CLASSIFIERS, Classifier
from downstream.combine import Combination, Mix
from downstream.decision import Decision, RateReached, describe_threshold
from downstream.events.finder import Finder
from downstream.targets import Classes, label_types
from downstream.targets.base import Spread, Target
from downstream.targets.events import Events  # noqa: F401
from manifests.text import decode, parse_json, read_bytes
from respira.recipe.reader import Kinds, build

FORMAT_VERSION = 3
"""Version 2 added classes and spans, and 3 the `VERSION_3_FIELDS`. An earlier bundle opens with their defaults."""
VERSION_3_FIELDS = ("decision", "rate_reached", "clinical", "target_kind", "spread", "finder")
"""Each is written only where it differs from its default, and a bundle without any is written as version 2."""
ALONE, COMBINED = "alone", "combined"
DESCRIPTION, CARD = "bundle.json", "MODEL_CARD.md"
NOT_A_DEVICE = "This is a research tool, not a medical device. Its scores must not be used to diagnose or treat anyone."
KINDS: Kinds = {FrontEnd: FRONT_ENDS, Classifier: CLASSIFIERS}


@dataclass(frozen=True)
class Member:
    """One system for one sound. Its score is the mean over `models`, one for each fold."""

    front_end: FrontEnd
    front_end_weights: str
    classifier: Classifier
    models: tuple[str, ...]

    @property
    def features(self) -> str:
        """The front end's name in the recipe."""
        return Path(self.front_end_weights).parent.name


@dataclass(frozen=True)
class ClinicalMember:
    """The file of a model on the clinical columns, and the threshold for its scores."""

    weights: str
    threshold: float | None


@dataclass(frozen=True)
class Bundle:
    """`members[sound][system]`. `checksums` has every file that the members name.

    `classes` begin with the reference, and a yes-or-no model has none. `span_seconds` is the median length of the
    spans that the model learnt from, if it did not learn from whole recordings. `decision` is how `threshold`
    was fixed. `clinical` has a model under `ALONE` and one under `COMBINED`, or none. A model of a number has a
    `spread` in place of a threshold, and a model of events a `finder`.
    """

    format_version: int
    clean: Cleaning
    rates: tuple[int, ...]
    members: dict[str, dict[str, Member]]
    combination: Combination
    threshold: float | None
    synthetic: bool
    checksums: dict[str, int]
    classes: tuple[str, ...] = ()
    span_seconds: float | None = None
    decision: Decision = field(default_factory=Decision)
    rate_reached: RateReached | None = None
    clinical: dict[str, ClinicalMember] = field(default_factory=dict)
    target_kind: str = Classes.kind
    spread: Spread | None = None
    finder: Finder | None = None

    def __post_init__(self) -> None:
        if self.target_kind not in label_types():
            raise UserError(f"its target '{self.target_kind}' is not known. Upgrade respira.")

    @property
    def sounds(self) -> tuple[str, ...]:
        return tuple(self.members)

    @property
    def target(self) -> Target:
        return label_types()[self.target_kind].with_classes(self.classes)

    @property
    def threshold_note(self) -> str:
        return "" if self.threshold is None else describe_threshold(self.threshold, self.decision, self.rate_reached)

    @property
    def note_for_one_sound(self) -> str:
        """`threshold_note`, for the score of a single file."""
        if len(self.members) == 1 or not self.decision.aim:
            return self.threshold_note
        return f"{self.threshold_note} That holds for the fusion of a case's sounds, and not for one sound alone."

    def last_step(self, sound: str) -> Mix:
        """What follows the ensemble for one file. A fusion of several sounds is calibrated for several, so not that."""
        return self.combination.fusion if len(self.members) == 1 else Mix({sound: 1.0})


def _without_folders(settings: Any) -> Any:
    """The weights are in the bundle, so it need not tell where the user kept them."""
    if not isinstance(settings, dict):
        return settings
    return {
        key: Path(value).name
        if key in ("source", "noise") and value and Path(value).exists()
        else _without_folders(value)
        for key, value in settings.items()
    }


def write_description(folder: Path, bundle: Bundle) -> Path:
    """Also leaves a model card, which the evaluation replaces."""
    write_text(folder / CARD, f"# Model card\n\n{NOT_A_DEVICE}\n\nThis model has not been evaluated. Run stage 5.\n")
    return write_json(folder / DESCRIPTION, _without_folders(_in_lowest_version(bundle)))


def _in_lowest_version(bundle: Bundle) -> dict[str, Any]:
    stored = asdict(bundle)
    for later in fields(Bundle):
        default = later.default if later.default_factory is MISSING else later.default_factory()
        if later.name in VERSION_3_FIELDS and getattr(bundle, later.name) == default:
            del stored[later.name]
    return stored | {"format_version": 2 if stored.keys().isdisjoint(VERSION_3_FIELDS) else FORMAT_VERSION}


def read_bundle(path: Path) -> tuple[Path, Bundle]:
    """As `read_any_bundle`, for the commands that need one score for a recording."""
    folder, bundle = read_any_bundle(path)
    if not bundle.target.scores_cases:
        raise UserError(f"{folder} holds a model of timed events, which gives no single score. Use respira events.")
    return folder, bundle


def read_any_bundle(path: Path) -> tuple[Path, Bundle]:
    """`path` is a bundle or an experiment folder."""
    folder = next((folder for folder in (path, path / "model") if (folder / DESCRIPTION).is_file()), None)
    if folder is None:
        raise UserError(
            f"{path} holds no model. Give an experiment folder that has passed stage 4, or its model folder."
        )
    file = folder / DESCRIPTION
    tree = parse_json(decode(read_bytes(file, DEFAULT_LIMITS), file), str(file), DEFAULT_LIMITS)
    try:
        if isinstance(tree, dict) and build(int, tree.get("format_version"), "format_version") > FORMAT_VERSION:
            raise UserError("it was written by a newer respira. Upgrade respira.")
        return folder, build(Bundle, tree, kinds=KINDS)
    except UserError as error:
        raise UserError(f"Cannot open {file}: {error}") from None


def read_weights(folder: Path, bundle: Bundle, name: str) -> Weights:
    if Path(name).is_absolute() or ".." in Path(name).parts:
        raise UserError(f"{folder / DESCRIPTION} names a file outside the bundle. Copy the bundle again.")
    if not (folder / name).is_file() or checksum(folder / name) != bundle.checksums.get(name):
        raise UserError(f"{folder / name} is missing or damaged. Copy the whole bundle again.")
    return Weights.load(folder / name)
