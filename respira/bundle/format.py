"""The bundle: everything that prediction needs, as JSON and safetensors in one folder."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from audio_frontend.cleaning import Cleaning
from audio_frontend.errors import UserError
from audio_frontend.files import checksum, write_json, write_text
from audio_frontend.front_ends import FRONT_ENDS, FrontEnd
from audio_frontend.profile import AudioProfile
from audio_frontend.weights import Weights
from downstream.classifiers import CLASSIFIERS, Classifier
from manifests.corpora.reading import Data
from respira.bundle.migrate import DESCRIPTION, read_description
from respira.recipe.reader import Kinds, build

CARD = "MODEL_CARD.md"
NOT_A_DEVICE = "This is a research tool, not a medical device. Its scores must not be used to diagnose or treat anyone."
KINDS: Kinds = {FrontEnd: FRONT_ENDS, Classifier: CLASSIFIERS}
ALONE, COMBINED = "alone", "combined"
CLINICAL_FILES = {name: f"clinical/{name}.safetensors" for name in (ALONE, COMBINED)}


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

    def places(self, fold: int | None) -> list[int]:
        """Where in `models` the one is that held out `fold`. Without a fold, all of them."""
        return [place for place, name in enumerate(self.models) if fold is None or Path(name).stem == f"fold-{fold}"]


@dataclass(frozen=True)
class PredictionUnit:
    """What one score is made of: at least so many `recordings` of just these `sounds`, `fused` or not.

    Scores of different units differ in scale and in noise, so a threshold or an interval holds for its own alone.
    """

    sounds: tuple[str, ...]
    recordings: int
    fused: bool = True

    @property
    def name(self) -> str:
        return f"{'+'.join(self.sounds)}:{self.recordings if self.fused else 'file'}"


@dataclass(frozen=True)
class TrainingSet:
    """What a bundle tells of its training data: the kinds of corpus, the outcome's names, and each sound's audio.

    `span_seconds` is the median length of the spans that the model learnt from, and 0 for whole recordings.
    """

    corpora: tuple[str, ...] = ()
    outcome: str = ""
    class_names: tuple[str, ...] = ()
    profiles: dict[str, AudioProfile] = field(default_factory=dict)
    span_seconds: float = 0.0
    synthetic: bool = False


@dataclass(frozen=True)
class Bundle:
    """A trained model. `members[sound][system]` are its networks, and `checksums` has each of its files.

    `head` is the JSON of the `task`'s own part. `units` begin with a case as most were in training.
    `limits[sound][status]` belong to the input checks. `settings` has the run's sections `data` and `audit`.
    """

    format_version: int
    task: str
    clean: Cleaning
    members: dict[str, dict[str, Member]]
    units: tuple[PredictionUnit, ...]
    limits: dict[str, dict[str, float]]
    training: TrainingSet
    checksums: dict[str, int]
    head: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)
    folder: Path = Path()

    @property
    def sounds(self) -> tuple[str, ...]:
        return tuple(self.members)

    @property
    def training_data(self) -> Data:
        return build(Data, self.settings.get("data", {}), "data")

    @property
    def rates(self) -> tuple[int, ...]:
        return tuple(sorted({member.front_end.rate for each in self.members.values() for member in each.values()}))

    def fuses(self, *, is_case: bool) -> bool:
        """A fusion of several sounds is calibrated for cases, so a single file's score ends at its ensemble."""
        return is_case or len(self.members) == 1

    def unit_of(self, sounds: Sequence[str], *, is_case: bool) -> str:
        """The name of the unit for a score from recordings of these `sounds`, one for each. Empty if there is none."""
        kind = set(sounds), self.fuses(is_case=is_case)
        units = [unit for unit in self.units if (set(unit.sounds), unit.fused) == kind]
        names = {unit.recordings: unit.name for unit in units if unit.recordings <= len(sounds)}
        return names[max(names)] if names else ""

    def file(self, name: str) -> Path:
        """One of its files, checked."""
        path = self.folder / name
        if Path(name).is_absolute() or ".." in Path(name).parts:
            raise UserError(f"{self.folder / DESCRIPTION} names a file outside the bundle. Copy the bundle again.")
        if not path.is_file() or checksum(path) != self.checksums.get(name):
            raise UserError(f"{path} is missing or damaged. Copy the whole bundle again.")
        return path

    def weights(self, name: str) -> Weights:
        return Weights.load(self.file(name))


def _without_folders(settings: Any) -> Any:
    """The weights are in the bundle, so it need not tell where the user kept them."""
    if not isinstance(settings, dict):
        return settings
    return {
        key: Path(value).name
        if key in ("source", "noise") and isinstance(value, str) and Path(value).exists()
        else _without_folders(value)
        for key, value in settings.items()
    }


def write_description(bundle: Bundle) -> Path:
    """Also leaves a model card, which the evaluation replaces."""
    tree = asdict(bundle)
    folder = tree.pop("folder")
    write_text(folder / CARD, f"# Model card\n\n{NOT_A_DEVICE}\n\nThis model has not been evaluated. Run stage 5.\n")
    return write_json(folder / DESCRIPTION, tree | {"members": _without_folders(tree["members"])})


def read_bundle(path: Path) -> Bundle:
    """`path` is a bundle or an experiment folder."""
    folder = next((folder for folder in (path, path / "model") if (folder / DESCRIPTION).is_file()), None)
    if folder is None:
        raise UserError(
            f"{path} holds no model. Give an experiment folder that has passed stage 4, or its model folder."
        )
    try:
        tree = read_description(folder)
        untyped = {name: dict(tree.pop(name)) for name in ("head", "settings")}
        return replace(build(Bundle, tree, kinds=KINDS), folder=folder, **untyped)
    except UserError as error:
        raise UserError(f"Cannot open {folder / DESCRIPTION}: {error}") from None
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise UserError(f"{folder / DESCRIPTION} is damaged ({error!r:.80}). Copy the whole bundle again.") from None
