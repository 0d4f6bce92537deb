"""A recording's coughs, its bouts, and the time in which coughs could be heard."""

from dataclasses import dataclass, field

import numpy as np

from audio_frontend.activity import runs
from audio_frontend.coughs.network import HOP_SECONDS
from audio_frontend.events.event import Event

STEP_SECONDS = 30
BOUT_PAUSE_SECONDS = 2.0
"""Coughs with no longer a pause between them are one bout."""
NO_SIGNAL_DB, SHORTEST_GAP_SECONDS = -110, 10
"""No microphone is this quiet. A shorter silence may be the work of a noise gate, and is counted in."""
LOUD_MARGIN_DB = 5
"""A background is too loud where it comes this near to the level of the recording's median cough."""
FEWEST_COUGHS, LOUDEST_COUGH_DB = 3, -10
"""With fewer coughs their level is unknown, and is taken to be the highest that is not clipped."""


@dataclass(frozen=True)
class Bout:
    """A run of coughs, from `start` to `end` in seconds."""

    start: float
    end: float
    coughs: int


@dataclass(frozen=True)
class CoughCount:
    """The coughs of one recording. Times are seconds from its start, and `seconds` is its whole length.

    `levels_db` is the mean level of each `STEP_SECONDS`, against full scale. `gaps` are the (start, end) of stretches
    without any signal, and `loud` of those whose background is too loud to count in. The rate leaves out both.
    """

    seconds: float
    coughs: list[Event]
    levels_db: list[float] = field(repr=False)
    gaps: list[tuple[float, float]] = field(default_factory=list)
    loud: list[tuple[float, float]] = field(default_factory=list)

    @classmethod
    def of(cls, seconds: float, coughs: list[Event], power: np.ndarray) -> "CoughCount":
        """`power` is that of each of the network's frames."""
        is_gap = np.zeros(len(power), bool)
        for start, stop in runs(power < 10 ** (NO_SIGNAL_DB / 10)):
            is_gap[start:stop] = (stop - start) * HOP_SECONDS >= SHORTEST_GAP_SECONDS
        step = round(STEP_SECONDS / HOP_SECONDS)
        steps = [slice(start, start + step) for start in range(0, len(power), step)]

        def spans(mask: np.ndarray) -> list[tuple[float, float]]:
            return [(start, min(end, seconds)) for start, end in (runs(mask) * HOP_SECONDS).round(6).tolist()]

        levels_db = [float(10 * np.log10(power[part].mean() + 1e-12)) for part in steps]
        return cls(seconds, coughs, levels_db, spans(is_gap), spans(_is_loud(power, coughs, steps, is_gap)))

    def __str__(self) -> str:
        coughs, bouts = len(self.coughs), len(self.bouts)
        if not coughs:
            return "no cough"
        return f"{coughs:,} {'cough' if coughs == 1 else 'coughs'} in {bouts:,} {'bout' if bouts == 1 else 'bouts'}"

    @property
    def hours(self) -> float:
        """The time that has signal."""
        return self.seconds / 3600 - self.gap_hours

    @property
    def gap_hours(self) -> float:
        return sum(end - start for start, end in self.gaps) / 3600

    @property
    def loud_hours(self) -> float:
        """The part of `hours` that is too loud to count in."""
        return sum(end - start for start, end in self.loud) / 3600

    @property
    def per_hour(self) -> float | None:
        """Coughs an hour, without the gaps and the loud stretches. None if no time is left."""
        coughs, seconds = self.counted_between(0, self.seconds)
        return coughs * 3600 / seconds if seconds else None

    @property
    def status(self) -> str:
        """`ok`; `partial` if the rate leaves out some time; `too loud` or `silent` if it leaves out all."""
        if self.per_hour is None:
            return "too loud" if self.loud else "silent"
        return "partial" if self.gaps or self.loud else "ok"

    @property
    def left_out(self) -> str | None:
        """A sentence that names the stretches which the rate leaves out, if there are any."""
        parts = []
        for cause, spans in (("without signal", self.gaps), ("too loud to count in", self.loud)):
            named = ", ".join(f"{clock(start)} to {clock(end)}" for start, end in spans[:3])
            total = clock(round(sum(end - start for start, end in spans)))
            more = f" and {len(spans) - 3:,} more" if len(spans) > 3 else ""
            parts += [f"{total} {cause} ({named}{more})"] if spans else []
        return f"The rate leaves out {' and '.join(parts)}." if parts else None

    @property
    def bouts(self) -> list[Bout]:
        return [Bout(bout[0].start, bout[-1].end, len(bout)) for bout in by_bout(self.coughs)]

    def counted_between(self, start: float, end: float) -> tuple[int, float]:
        """The coughs and the seconds that a rate rests on."""
        edges = np.clip([start, *np.ravel(sorted(self.gaps + self.loud)), end], start, end)
        coughs_before = np.searchsorted([cough.start for cough in self.coughs], edges)
        return int(np.diff(coughs_before)[::2].sum()), round(float(np.diff(edges)[::2].sum()), 6)


def by_bout(coughs: list[Event]) -> list[list[Event]]:
    bouts: list[list[Event]] = []
    for cough in coughs:
        if not bouts or round(cough.start - bouts[-1][-1].end, 6) > BOUT_PAUSE_SECONDS:
            bouts.append([])
        bouts[-1].append(cough)
    return bouts


def in_sure_bouts(coughs: list[Event], sure_score: float) -> list[Event]:
    """Coughs come in bouts, and false alarms mostly alone. So a doubtful cough counts only beside a sure one."""
    return [cough for bout in by_bout(coughs) if max(each.score for each in bout) >= sure_score for cough in bout]


def clock(seconds: float) -> str:
    """Time from the start of a recording, as hours:minutes:seconds."""
    minutes, second = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"


def _is_loud(power: np.ndarray, coughs: list[Event], steps: list[slice], is_gap: np.ndarray) -> np.ndarray:
    """For each frame. A step's background is the median power of its seconds, once the coughs are taken out."""
    places = [slice(round(cough.start / HOP_SECONDS), round(cough.end / HOP_SECONDS)) for cough in coughs]
    is_background, is_loud = ~is_gap, np.zeros(len(power), bool)
    for place in places:
        is_background[place] = False
    levels = [power[place].mean() for place in places] if len(coughs) >= FEWEST_COUGHS else []
    limit = np.median(levels or 10 ** (LOUDEST_COUGH_DB / 10)) * 10 ** (-LOUD_MARGIN_DB / 10)
    second = round(1 / HOP_SECONDS)
    for step in steps:
        background = power[step][is_background[step]]
        each_second = background[: len(background) // second * second].reshape(-1, second).mean(axis=1)
        # The last step may be too short to judge, and then goes with the one before it.
        is_loud[step] = np.median(each_second) > limit if len(each_second) >= 3 else is_loud[step.start - 1]
    return is_loud & ~is_gap
