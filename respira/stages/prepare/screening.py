"""The units that decode, check and clean a corpus."""

from functools import partial
from pathlib import Path

from audio_frontend.cleaning import Cleaning
from audio_frontend.settings import Limits
from manifests.screening import Shard, check_spans, screen
from manifests.sharding import Layout
from respira.engine.keys import digest
from respira.engine.units import Unit


def screening_units(
    layout: Layout, folder: Path, cleaning: Cleaning, rates: tuple[int, ...], limits: Limits
) -> list[Unit]:
    check_spans(layout.recordings, limits)
    units = []
    for name, by_number in layout.numbered_shards.items():
        members = by_number.values()
        inputs = tuple((r.path, r.member, r.sound) for r in members)
        spans = tuple(r.span for r in members) if any(r.is_span for r in members) else ()
        has_gaps = max(by_number) >= len(by_number)
        shard = Shard(name, inputs, cleaning, rates, limits, spans, tuple(by_number) if has_gaps else ())
        key = digest(shard, shard.stamps())
        units.append(Unit(f"data/audio/{name}", key, partial(screen, shard, folder)))
    return units
