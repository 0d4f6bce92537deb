"""The inputs of the audit's audio controls: what each case's recordings say of their microphone, codec and room."""

from collections.abc import Sequence

import numpy as np

from audio_frontend.profile import Channel
from downstream.cases import CaseTable
from manifests.clip import Clip


def _trivia(channel: Channel, codecs: list[str], keep_level: bool) -> list[float]:
    values = channel["trivia"] | ({} if channel.get("has_pause", True) else {"noise_floor_db": np.nan})
    if keep_level:
        del values["level_db"]
    return [*np.arcsinh(list(values.values())), *(channel["codec"] == codec for codec in codecs)]


def _background(channel: Channel) -> list[float]:
    """Without a pause, the quietest frames are the person."""
    return channel["background"] if channel.get("has_pause", True) else [np.nan] * len(channel["background"])


def control_inputs(
    cases: CaseTable, clips: Sequence[Clip], channels: Sequence[Channel], *, keep_level: bool = False
) -> dict[str, np.ndarray]:
    """For each control, (cases, values): the channel of one recording of each sound, side by side.

    `channels` has an entry for each of `clips`, which belong to `cases`. With `keep_level` the level is no trivia.
    """
    row_of = {name: row for row, name in enumerate(cases.names)}
    sounds = sorted({clip.sound for clip in clips})
    codecs = sorted({channel["codec"] for channel in channels})
    vectors = {
        "trivia": [_trivia(channel, codecs, keep_level) for channel in channels],
        "background": [_background(channel) for channel in channels],
    }
    rows = [row_of[clip.case.id] for clip in clips]
    places = [sounds.index(clip.sound) for clip in clips]
    inputs = {}
    for name, values in vectors.items():
        by_sound = np.full((len(row_of), len(sounds), len(values[0])), np.nan)
        by_sound[rows, places] = values
        inputs[name] = by_sound.reshape(len(by_sound), -1)
    return inputs
