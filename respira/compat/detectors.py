"""Which cough detector a run filters by. Earlier releases had only `trees`, and did not name it in their settings."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from audio_frontend.cleaning import Cleaning, Detector


def with_detector(clean: Cleaning, earlier: Iterable[Mapping[str, Any]] = ()) -> Cleaning:
    """Name the detector where the user has not: that of the first `earlier` recipe which filters, or else the network.

    An earlier recipe that names none leaves it unnamed, so that the keys of its finished work stay.
    """
    if clean.cough_threshold is None or clean.cough_detector is not None:
        return clean
    sections = (recipe.get("clean", {}) for recipe in earlier)
    used = (section.get("cough_detector") for section in sections if section.get("cough_threshold") is not None)
    return replace(clean, cough_detector=next(used, "network"))


def for_bundle(clean: Cleaning) -> Cleaning:
    """A new model that filters by no detector warns by the network, of a file in which no cough is heard."""
    detector: Detector = "network" if clean.cough_threshold is None else "trees"
    return replace(clean, cough_detector=clean.cough_detector or detector)
