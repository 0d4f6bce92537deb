"""All that respira knows of bundles of the formats 1 to 3. Opening one brings it to today's.

Format 2 added classes and spans. Format 3 added thresholds on request, clinical models, numbers and events, and beside
it lay `training.safetensors`, by which anyone could tell who was trained on.
"""

import contextlib
import json
from itertools import combinations
from pathlib import Path
from typing import Any

from audio_frontend.errors import UserError
from audio_frontend.files import write_json
from audio_frontend.front_ends.windowed import extra
from audio_frontend.weights import Weights
from downstream.decision import Decision, RateReached
from respira.bundle.record import RECORD, save_record

FORMAT_VERSION = 4
DESCRIPTION, SKETCHES = "bundle.json", "training.safetensors"
Tree = dict[str, Any]


def read_description(folder: Path) -> Tree:
    """A bundle's JSON in today's format. A folder that cannot be written stays as it is.

    The new description replaces the old in one step. Then the sketches leave the bundle, for its experiment if it
    is in one. So whatever a kill leaves, the next call finishes.
    """
    sketches = Weights.load(folder / SKETCHES) if (folder / SKETCHES).is_file() else None
    tree = json.loads((folder / DESCRIPTION).read_bytes())
    if tree["format_version"] > FORMAT_VERSION:
        raise UserError("it was written by a newer respira. Upgrade respira.")
    if is_old := tree["format_version"] < FORMAT_VERSION:
        tree = _migrated(folder, tree, sketches.about if sketches else {})
    with contextlib.suppress(OSError):
        if is_old:
            write_json(folder / DESCRIPTION, tree)
        if sketches:
            model = folder.resolve()
            if model.name == "model" and (model.parent / "run.json").is_file() and not (model.parent / RECORD).exists():
                save_record(model, tree["checksums"], sketches.tensors, people=())
            (folder / SKETCHES).unlink()
    return tree


def _migrated(folder: Path, old: Tree, training: Tree) -> Tree:
    """It knows nothing of its training audio, so it has no input checks, and scores what it did."""
    task, ensembles = old.get("target_kind", "classes"), old["combination"]["ensembles"]
    units, head = {"classes": _classes, "number": _number, "events": _events}[task](old)
    labelling = training.get("labelling", {})
    data = {name: labelling.get(name) for name in ("label", "positive", "negative", "classes", "task", "case")}
    return {
        "format_version": FORMAT_VERSION,
        "task": task,
        "clean": old["clean"] | {"cough_detector": "network"},
        "members": {
            sound: {system: _member(folder, systems[system]) for system in ensembles[sound]["weights"]}
            for sound, systems in old["members"].items()
        },
        "units": units,
        "limits": {},
        "training": {
            "corpora": labelling.get("corpora", []),
            "outcome": labelling.get("outcome") or "",
            "class_names": labelling.get("class_names", []),
            "profiles": training.get("profiles", {}),
            "span_seconds": old.get("span_seconds") or 0.0,
            "synthetic": old["synthetic"],
        },
        "checksums": old["checksums"],
        "head": head,
        "settings": {"data": {name: value for name, value in data.items() if value}},
    }


def _member(folder: Path, old: Tree) -> Tree:
    """The defaults of HeAR and OPERA have changed, so a member now names what it was trained with."""
    front_end = dict(old["front_end"])
    if front_end["kind"] == "onnx" and front_end["input"] in ("hear", "opera"):
        weights = Weights.load(folder / old["front_end_weights"])
        is_first_form = "as_published" not in weights.about
        if front_end["input"] == "opera":
            front_end["fill"] = front_end["fill"] or "repeat"
            front_end["window_seconds"] = front_end["window_seconds"] or (8 if is_first_form else None)
        elif is_first_form and not front_end["output"]:
            graph = extra("onnx").load_from_string(weights.tensors["graph"].numpy().tobytes()).graph
            front_end["output"] = graph.output[0].name
    return old | {"front_end": front_end}


def _unit(sounds: list[str], recordings: int, *, fused: bool = True) -> tuple[str, Tree]:
    name = f"{'+'.join(sounds)}:{recordings if fused else 'file'}"
    return name, {"sounds": sounds, "recordings": recordings, "fused": fused}


def _classes(old: Tree) -> tuple[list[Tree], Tree]:
    """Its one threshold is that of a case with every sound."""
    decision, reached = Decision(**old.get("decision", {})), old.get("rate_reached")
    name, unit = _unit(list(old["members"]), len(old["members"]))
    return [unit], {
        "combination": old["combination"],
        "classes": old.get("classes", []),
        "thresholds": {name: {"value": old["threshold"], "note": RateReached(**reached).note if reached else ""}},
        "aim": decision.aim,
        "decides": decision.is_set,
        "clinical_thresholds": {model: each["threshold"] for model, each in old.get("clinical", {}).items()},
    }


def _number(old: Tree) -> tuple[list[Tree], Tree]:
    """Where its errors were those of several recordings' mean, a single recording has no interval."""
    spread, sounds = old["spread"], list(old["members"])
    extra = int(spread.get("is_of_averages", False))
    margins = [(_unit(sounds, len(sounds) + extra), spread["fused"])]
    for some in (list(some) for size in range(1, len(sounds)) for some in combinations(sounds, size)):
        widest = max(spread["by_sound"][sound] for sound in some)
        margins.append((_unit(some, len(some) + extra), widest))
        if len(some) == 1 and not extra:
            margins.append((_unit(some, 1, fused=False), widest))
    return [unit for (_, unit), _ in margins], {
        "combination": old["combination"],
        "median": spread["median"],
        "margins": {name: margin for (name, _), margin in margins},
        "bounds": {},
    }


def _events(old: Tree) -> tuple[list[Tree], Tree]:
    (ensemble,) = old["combination"]["ensembles"].values()
    return [], {"weights": ensemble["weights"], "postprocessor": old["finder"]}
