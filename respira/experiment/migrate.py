"""Bring an experiment folder of respira 0.1 to today's format. No other module knows an earlier one.

`migrate` rewrites the data set's files, and then `run.json`, with the names of the units whose work may be kept. Each
step can be repeated, so the next call finishes one that was killed. The runner then gives those units today's keys.

Work is kept if it is right, and if 0.1 itself would have kept it for the folder's last recipe and data. Only 0.1's
own keys can show that, so they are computed here, from what the folder stores.
"""

import contextlib
import hashlib
import json
import logging
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import torch
import yaml

from audio_frontend.files import find_audio, write_json
from audio_frontend.front_ends import FRONT_ENDS, Onnx
from audio_frontend.kernels.compute import has_bfloat16
from downstream.classifiers import CLASSIFIERS
from downstream.targets import LabelType
from manifests.manifest import read_manifest, read_recordings, write_manifest, write_recordings
from manifests.recording import CROWDSOURCED
from manifests.sharding import Entry, Place, write_entries
from respira.engine.units import Unit, is_done, perform, read_record, recorded_units
from respira.experiment.checkpoints import ENCODER, external_data
from respira.experiment.dataset import MANIFEST, MANIFEST_UNIT, PRETRAINING_MANIFEST, SUMMARY, Dataset
from respira.experiment.folder import hold
from respira.experiment.marker import FORMAT_VERSION, Marker, read_marker, write_marker
from respira.experiment.training_data import restore_record
from respira.recipe.reader import Tree, merge
from respira.recipe.settings import build_recipe

log = logging.getLogger("respira")
INHERITED = "inherited"
"""The key of a data set that an earlier respira made."""
CLEAN_AUDIO = "data/audio"
"""Among a marker's inherited units, it says that the data set may serve while its corpus is out of reach."""
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gbk", "cp949", "big5", "mac_roman", "cp850")
TITLED_KINDS = "cnn cnn4 codes conventional descriptors linear mfcc onnx transformers units wav2vec2 waveform whisper"
CLASS_NAMES = {kind: kind.title() for kind in TITLED_KINDS.split()}
CLASS_NAMES |= {"bilstm": "BiLstm", "finetune": "FineTune", "lenet": "LeNet", "log_mel": "LogMel"}
LEFT_OUT_OF_KEYS: dict[str, Tree] = {
    "Conventional": {"hidden": 100},
    "Pretrain": {"speed": 1, "teacher": None},
    "Schedule": {"spec_augment": True, "frame_ms": 80, "unmarked_weight": 0.2},
    "Wav2Vec2": {"speed": None},
}
PLAIN_MASKS = {"mask_selection": ("static",), "no_mask_overlap": ("false",), "mask_dropout": ("0", "0.0")}
FAULTS = {
    "narrow-band copies": "different stethoscope recordings could pass for copies",
    "whole files": "joined and big-endian files were misread",
    "trees": "the cough detector `trees` is gone",
    "exact-attention": "the last layer of wav2vec 2.0 could be trained in bfloat16, with wrong gradients",
    "mask-settings": "pretraining ignored mask_selection, no_mask_overlap and mask_dropout",
    "as-published": "HeAR gave its hidden states",
    "opera": "OPERA heard a short clip before its repetitions",
    "balanced-windows": "a pass over every window balanced the clips, not the windows",
}
"""Why work is done again. Work without one of these faults may name it among its record's `corrections`."""


def current_marker(folder: Path) -> Marker | None:
    """The folder's marker with today's settings, whether or not the folder has been migrated."""
    marker = read_marker(folder)
    if marker is None or marker.format_version == FORMAT_VERSION:
        return marker
    clean = {name: value for name, value in marker.resolved["clean"].items() if name != "cough_detector"}
    data = marker.resolved["data"]
    data = data | {"encoding": data["encoding"] or _guessed_code_page(folder, marker)}
    overrides = [re.sub(r"(?i)(cough_detector[=:]\s*)trees", r"\1network", text) for text in marker.overrides]
    return Marker(
        marker.config, marker.data, overrides, marker.resolved | {"clean": clean, "data": data}, version="0.1"
    )


def migrate(folder: Path) -> None:
    """It does nothing to a folder that is current, read-only, or no experiment."""
    if not _is_old(folder) or not os.access(folder, os.W_OK):
        return
    with hold(folder) as held:
        if not (old := _is_old(folder)) or not (marker := current_marker(folder)):  # another process was first
            return
        recipe = build_recipe(marker.resolved)  # it refuses a kind that is not registered, whose work would be lost
        work = OldWork(folder, old.resolved, _rows(folder / MANIFEST))
        inherited = list(work.inherited()) if work.clips else []
        if work.clips:
            _rewrite_dataset(folder)
            restore_record(Dataset(held, recipe.data, LabelType))
        for unfinished in [*folder.glob("models/**/*.progress"), *folder.glob("audit/**/*.progress")]:
            unfinished.unlink()  # it is named by the old key
        write_marker(folder, replace(marker, inherited=inherited))
    log.info(f"{folder} was made by an earlier respira, and is brought to today's format.")
    for fault in sorted(work.faults):
        log.info(f"Its next run does some work again, because {FAULTS[fault]}.")


def _is_old(folder: Path) -> Marker | None:
    marker = read_marker(folder)
    return marker if marker and marker.format_version < FORMAT_VERSION else None


def _rows(manifest: Path) -> list[Tree]:
    try:
        return [json.loads(line) for line in manifest.read_bytes().splitlines()[1:]]
    except (OSError, ValueError):
        return []


def _read_json(path: Path) -> Tree:
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}


def _guessed_code_page(folder: Path, marker: Marker) -> str | None:
    """0.1 read a file that is not Unicode in the code page that gave the names of its audio, or else as cp1252."""
    data, rows = marker.resolved["data"], _rows(folder / MANIFEST)
    places = marker.data if any(row["corpus"] == "table" for row in rows) else []
    for name in filter(None, (data.get("join"), data.get("annotations"))):
        places = [*places, Path(name), *(root / name for path in marker.data for root in (path, path.parent))]
    names = {name for row in rows for name in Path(row["path"]).parts if not name.isascii()}
    for path in (path for place in places for path in (sorted(place.iterdir()) if place.is_dir() else [place])):
        if path.suffix.lower() in (".csv", ".tsv", ".txt", ".json", ".jsonl", ".textgrid") and path.is_file():
            content = path.read_bytes()
            try:
                content.decode(json.detect_encoding(content))
            except UnicodeDecodeError:
                texts = {page: content.decode(page, "replace") for page in CODE_PAGES}
                return next((page for page, text in texts.items() if any(name in text for name in names)), "cp1252")
    return None


def _rewrite_dataset(folder: Path) -> None:
    """Stage 0 runs again where it can. Until then its files are today's, and they keep the names of the clips."""
    files = [folder / name for name in read_record(folder, MANIFEST_UNIT).files]
    for manifest, layout, prefix in [(MANIFEST, "layout", ""), (PRETRAINING_MANIFEST, "whole-layout", "whole-")]:
        if (folder / manifest).exists():
            write_manifest(folder / manifest, clips := read_manifest(folder / manifest))
            if not (path := folder / f"data/{layout}.json").exists():
                places = {Place.of_clip(clip.id): clip for clip in clips if clip.id.startswith(prefix)}
                files.append(write_entries(path, [Entry.of(clip.as_recording(), at) for at, clip in places.items()]))
    if (tested := folder / "data/test.jsonl").exists():
        write_recordings(tested, read_recordings(tested))
    if summary := _read_json(folder / SUMMARY):
        classes = {name: summary[name] for name in ("negative", "positive")}
        added = {"cases": summary["subjects"], "classes": classes, "reading": [], "unnamed_sound": "cough"}
        added["people_known"] = summary["has_person_ids"] or summary["corpus"] in CROWDSOURCED
        write_json(folder / SUMMARY, added | summary)
    perform(folder, Unit(MANIFEST_UNIT, INHERITED, lambda: [path for path in files if path.exists()]))


class _Verbatim(str):
    __repr__ = str.__str__


def _key(*parts: object) -> str:
    return hashlib.sha1(repr(parts).encode("utf-8", "backslashreplace")).hexdigest()


def _spelt(value: Any, section: str = "") -> Any:
    """Stored settings, as the dataclasses of 0.1 spelt themselves. `section` is their key in the recipe."""
    if isinstance(value, list):
        return tuple(map(_spelt, value))
    if not isinstance(value, dict):
        return value
    if section in ("classifier", "encoder"):
        kinds, cnn14 = (FRONT_ENDS, "Cnn14Embedding") if section == "encoder" else (CLASSIFIERS, "TunedCnn14")
        name = (CLASS_NAMES | {"cnn14": cnn14}).get(value["kind"]) or kinds[value["kind"]].__qualname__
    elif section in ("augment", "pretrain", "system", "train"):
        name = "Schedule" if section == "train" else section.title()
    else:
        return {key: _spelt(item) for key, item in value.items()}
    given = (pair for pair in value.items() if pair not in LEFT_OUT_OF_KEYS.get(name, {}).items())
    return _Verbatim(f"{name}({', '.join(f'{key}={_spelt(item, key)!r}' for key, item in given)})")


def _stamps(source: str | None) -> list[tuple[str, int, int] | None]:
    path = Path(source or "\n")
    paths = sorted(path.iterdir()) if path.is_dir() else [path]
    return [(str(each), each.stat().st_size, each.stat().st_mtime_ns) if each.is_file() else None for each in paths]


def _located(source: str | None) -> str | None:
    return str(Path(source).resolve()) if source and Path(source).exists() else source


@dataclass
class OldWork:
    """The units in a folder of 0.1. `recipe` and `clips` are as it stored them. `faults` gathers those that are met."""

    folder: Path
    recipe: Tree
    clips: list[Tree]
    faults: set[str] = field(default_factory=set)

    def inherited(self) -> Iterator[str]:
        """The names of the units that are kept."""
        yield from self._clean_audio()
        for path in sorted(self.folder.glob("pretrain/*/settings.key")):
            with contextlib.suppress(OSError, KeyError):
                yield from self._pretraining(path.parent.name, path.read_text(errors="replace").split())
        sounds = sorted({clip["sound"] for clip in self.clips if clip["fold"] is not None})
        fits: list[str] = []
        for name, system in self.recipe["systems"].items():
            shards = {}
            for sound in sounds:
                weights, shards[sound] = self._features(system["features"], sound)
                yield from (*weights, *shards[sound])
            fits += self._fits(name, system, shards)
        yield from fits
        if {fit.split("/")[1] for fit in fits} == self.recipe["systems"].keys():
            yield from self._audit_fits(fits)

    def _stored(self, unit: str) -> Tree:
        return _read_json(self.folder / f"records/{unit}.json")

    def _written_at(self, unit: str) -> int:
        return max((state.mtime_ns for state in read_record(self.folder, unit).files.values()), default=0)

    def _is_right(self, corrections: list[str], reached_by: dict[str, Any]) -> bool:
        met = {fault for fault, is_reached in reached_by.items() if is_reached and fault not in corrections}
        self.faults |= met
        return not met

    def _is_kept(self, unit: str, key: str, reached_by: dict[str, Any], inputs: list[Path]) -> bool:
        """A key may end in that of its `inputs`. Those count as unchanged while they are older than the work."""
        stored = self._stored(unit)
        is_stale = any(path.exists() and path.stat().st_mtime_ns > self._written_at(unit) for path in inputs)
        is_current = stored.get("key", "").startswith(key) and not is_stale
        return is_current and self._is_right(stored.get("corrections", []), reached_by)

    def _clean_audio(self) -> Iterator[str]:
        made_by, clean = _read_json(self.folder / "data/about.json").get("config", {}), self.recipe["clean"]
        by_trees = clean["cough_threshold"] is not None and clean.get("cough_detector") != "network"
        faults = {"narrow-band copies": True, "whole files": True, "trees": by_trees}
        if all(made_by.get(section) == self.recipe[section] for section in ("data", "clean")) and all(
            is_done(self.folder, unit) and self._is_right(self._stored(unit).get("corrections", []), faults)
            for unit in recorded_units(self.folder, CLEAN_AUDIO)
        ):
            yield CLEAN_AUDIO

    def _pretraining(self, sound: str, begun_with: list[str]) -> Iterator[str]:
        """`begun_with` are the key and the corrections of its checkpoints. It need not have finished."""
        settings, precision = self.recipe["pretrain"], self.recipe["precision"]
        files = yaml.safe_load(Path(__file__).with_name("pretraining_0_1.yaml").read_bytes())
        file = merge(files[settings["config"]], settings["overrides"])
        start = settings["init"] or file["model"]["init"]
        start = None if start == "scratch" else _located(start)
        stamps = _stamps(start) + (_stamps(_located(settings["teacher"])) if settings.get("teacher") else [])
        checksums = {clip["clip"]: clip["checksum"] for clip in _rows(self.folder / PRETRAINING_MANIFEST) + self.clips}
        audio = {part: self._listed(f"data/fairseq/{sound}/{part}", checksums) for part in ("train", "valid")}
        on_one_rank = _spelt(settings | {"ranks": 1, "nodes": 1}, "pretrain")
        key = _key(on_one_rank, file, stamps, audio, self.recipe["seed"], precision)
        is_deep = start and (settings["layers"] or int(file["model"]["encoder_layers"])) >= 12
        masks = settings["overrides"].get("model", {}).items()
        faults = {
            "exact-attention": is_deep and precision == "auto" and has_bfloat16(torch.device("cpu")),
            "mask-settings": any(name in PLAIN_MASKS and text.lower() not in PLAIN_MASKS[name] for name, text in masks),
        }
        unit = f"pretrain/{sound}"
        keys = {unit: self._stored(unit).get("key"), f"{unit}/checkpoints": next(iter(begun_with), None)}
        yield from (name for name in keys if keys[name] == key and self._is_right(begun_with, faults))

    def _listed(self, stem: str, checksums: dict[str, int]) -> list[tuple[str, int]]:
        lines = (self.folder / f"{stem}.tsv").read_text(encoding="utf-8").splitlines()[1:]
        clips = dict.fromkeys(line.split(".")[0].removeprefix("audio/") for line in lines)
        return [(clip, checksums[clip]) for clip in clips]

    def _source_stamp(self, settings: Tree, sound: str) -> Any:
        if settings.get("source") != "pretrained":
            return _stamps(settings.get("source"))
        unit = f"pretrain/{sound if self.recipe['pretrain']['per_sound'] else 'all'}"
        encoder = read_record(self.folder, unit).files.get(f"{unit}/{ENCODER}")
        return encoder and encoder.checksum

    def _features(self, name: str, sound: str) -> tuple[list[str], list[str]]:
        """The unit of the front end's weights, and its shards of `sound`."""
        front_end = self.recipe["features"][name]
        is_own = front_end.get("source") == "pretrained" and self.recipe["pretrain"]["per_sound"]
        weights = f"features/{name}/weights" + (f"-{sound}" if is_own else "")
        is_onnx, augment = front_end["kind"] == "onnx", front_end["augment"]
        faults = {
            "as-published": is_onnx and front_end["input"] == "hear" and front_end["output"] is None,
            "opera": is_onnx
            and front_end["input"] == "opera"
            and None in map(front_end.get, ("fill", "window_seconds")),
        }
        key = _key(_spelt(front_end, "encoder"), self._source_stamp(front_end, sound))
        if not self._is_kept(weights, key, faults, external_data(Onnx(source=front_end["source"])) if is_onnx else []):
            return [], []
        has_change = any(augment[change] for change in ("noise", "shift_seconds", "pitch"))
        has_copies = has_change if augment["copies"] is None else augment["copies"]
        noise = find_audio(Path(augment["noise"])) if has_copies and augment["noise"] not in (None, "white") else []
        checksums, shards = {clip["clip"]: clip["checksum"] for clip in self.clips}, []
        for unit in recorded_units(self.folder, f"features/{name}/{sound}"):
            precision, inputs = ("float32", []) if "/test-" in unit else (self.recipe["precision"], noise)
            with contextlib.suppress(OSError, KeyError):
                clips = self._listed(unit, checksums)
                key = _key(self._stored(weights)["key"], clips, precision, self.recipe["seed"] if has_copies else 0)
                shards += [unit] if self._is_kept(unit, key, faults, inputs) else []
        return [weights], shards

    def _fits(self, name: str, system: Tree, shards: dict[str, list[str]]) -> Iterator[str]:
        """`shards` are those that are kept, by sound. A fit may begin from its fold's first round of models."""
        schedule, encoder = system["train"], system["classifier"].get("encoder", {})
        is_neural = hasattr(CLASSIFIERS[system["classifier"]["kind"]], "network")
        hears_every_window = is_neural and schedule["updates_per_epoch"] is None and not schedule["whole_clips"]
        is_deep = encoder.get("kind") == "wav2vec2" and max(encoder["layers"]) >= 12
        faults = {
            "balanced-windows": hears_every_window and schedule["balance"] != "none",
            "exact-attention": is_deep and self.recipe["precision"] != "float32",
        }
        firsts = range(0 if not system["averaging"] else system["averaged_seeds"])
        for fold in {clip["fold"] for clip in self.clips} - {None}:
            finals = {sound: f"models/{name}/{sound}/fold-{fold}" for sound in shards}
            starts = []
            for sound, final in finals.items():
                key = self._fit_key(system, sound, fold, shards[sound], is_scored=False)
                starts += [unit for n in firsts if self._is_kept(unit := f"{final}-first-{n}", key, faults, [])]
            yield from starts
            for sound, final in finals.items():
                key = self._fit_key(system, sound, fold, shards[sound] + starts, is_scored=True)
                yield from [final] if self._is_kept(final, key, faults, []) else []

    def _fit_key(self, system: Tree, sound: str, fold: int, inputs: list[str], *, is_scored: bool) -> str:
        summary, data = _read_json(self.folder / SUMMARY), self.recipe["data"]
        own = [clip | {"case": clip.get("case") or clip["subject"]} for clip in self.clips if clip["sound"] == sound]
        train = [clip for clip in own if clip["fold"] not in (None, fold)]
        sources = (clip["covariates"].get(summary.get("source") or "", "").casefold() for clip in train)
        learnt = [(clip["clip"], clip["label"], clip["group"], at) for clip, at in zip(train, sources, strict=True)]
        parts = [[clip for clip in own if clip["fold"] == fold], [clip for clip in own if clip["split"] == "test"]]
        scored = [[(clip["clip"], clip["case"]) for clip in part if is_scored] for part in parts]
        stamp = self._source_stamp(system["classifier"].get("encoder", system["classifier"]), sound)
        keys = [self._stored(unit)["key"] for unit in inputs]
        key = _key(_spelt(system, "system"), stamp, keys, learnt, scored, self.recipe["seed"], self.recipe["precision"])
        if data.get("target") == "number":
            return _key(key, "number", 0.0, 1.0)
        if data.get("target") != "events":
            return _key(key, classes) if (classes := len(summary.get("classes", ()))) > 2 else key
        labels = {label for clip in self.clips if clip["fold"] is not None for *_, label in clip.get("marks", ())}
        key = _key(key, "events", data["classes"] or sorted(labels - {""}))
        event = "Event(start={!r}, end={!r}, label={!r}, score=1.0)".format
        marks = {c["case"]: tuple(_Verbatim(event(*mark)) for mark in c["marks"]) for c in train if c.get("marks")}
        return _key(key, marks) if marks else key

    def _audit_fits(self, fits: list[str]) -> list[str]:
        """Stage 5's own fits, if that stage was the last to work, and with this recipe."""
        listed = read_record(self.folder, MANIFEST_UNIT).files.get("data/rejects.csv")  # which is never rewritten here
        is_last = listed and self._written_at("evaluate") > max(listed.mtime_ns, *map(self._written_at, fits))
        if not is_last or _read_json(self.folder / "report/about.json").get("config") != self.recipe:
            return []
        shuffles_people = "shuffled-people" in self._stored("evaluate").get("corrections", [])
        return [unit for unit in recorded_units(self.folder, "audit") if shuffles_people or "/shuffled-" not in unit]
