"""The units that decode, check and clean a corpus."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from audio_frontend.cleaning import Cleaning
from audio_frontend.settings import Limits
from manifests.recording import Recording
from manifests.screening import Shard, check_spans, into_shards, screen
from respira.compat.keys import digest
from respira.engine.units import Correction, Unit

CORRECTIONS = (
    Correction("narrow-band copies", "different stethoscope recordings could pass for copies"),
    Correction("whole files", "joined and big-endian files were misread, and a person could pass for the background"),
)


def screening_units(
    recordings: Sequence[Recording],
    folder: Path,
    cleaning: Cleaning,
    rates: tuple[int, ...],
    limits: Limits,
    *,
    prefix: str = "",
) -> tuple[dict[str, list[Recording]], list[Unit]]:
    check_spans(recordings, limits)
    shards = {f"{prefix}{i:05}": part for i, part in enumerate(into_shards([r for r in recordings if not r.refused]))}
    units = []
    for name, members in shards.items():
        inputs = tuple((r.path, r.member, r.sound) for r in members)
        spans = tuple(r.span for r in members) if any(r.is_span for r in members) else ()
        shard = Shard(name, inputs, cleaning, rates, limits, spans)
        units.append(
            Unit(f"data/audio/{name}", digest(shard, shard.stamps()), partial(screen, shard, folder), CORRECTIONS)
        )
    return shards, units
