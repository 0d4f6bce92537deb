"""Which sounds a study has, and what to call recordings of which nothing says what they are."""

import logging
from collections.abc import Sequence

from audio_frontend.errors import UserError, suggest
from manifests.corpora.reading import UNNAMED_SOUND, Data, Reading
from manifests.recording import Recording, sound_name

log = logging.getLogger("respira")


def name_for_unnamed(recordings: Sequence[Recording], reading: Reading) -> tuple[str, str]:
    """The name for the recordings whose sound is blank, and the reason for it."""
    chosen = reading.data.sounds
    named = {recording.sound for recording in recordings if not chosen or recording.sound in chosen} - {""}
    if len(chosen) == 1 and not any(recording.sound for recording in recordings):
        return sound_name(chosen[0]), "data.sounds"
    if reading.unnamed_sound != UNNAMED_SOUND:
        return reading.unnamed_sound, "as this experiment or its cleaning calls them"
    if all(recording.sound for recording in recordings) or not (len(named) == 1 or "cough" in named):
        return UNNAMED_SOUND, "nothing says what they are"
    # Else no model would learn from both.
    sound = "cough" if "cough" in named else min(named)
    log.warning(f"Some recordings name no sound, and count as '{sound}' like others. If not, list their sound.")
    return sound, "like the other recordings"


def with_chosen_sounds(recordings: list[Recording], data: Data) -> list[Recording]:
    if not data.sounds:
        return recordings
    present = sorted({recording.sound for recording in recordings})
    for sound in sorted(set(data.sounds) - set(present)):
        raise UserError(f"data.sounds: there is no recording of '{sound}'. {suggest(sound, present)}")
    return [recording for recording in recordings if recording.sound in data.sounds]
