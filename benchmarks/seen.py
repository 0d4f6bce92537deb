"""How many re-saved training recordings `validate` recognises, and how many new ones it takes for them."""

from collections import Counter
from collections.abc import Sequence
from itertools import cycle, islice
from typing import Any

import numpy as np

from audio_frontend.fingerprint import fingerprint
from audio_frontend.sketch import Sketches
from benchmarks.copies import FORMS, copy_of, disturbed, lung_records
from benchmarks.recordings import coughs

COPIES = 90


def trial(recordings: Sequence[np.ndarray], copies: int = COPIES) -> dict[str, Any]:
    """Sketch every second recording. Look for the others, and for `copies` sketched ones in each form by turns."""
    trained, new = recordings[::2], recordings[1::2]
    sketches = Sketches.of([(str(number), fingerprint(samples)) for number, samples in enumerate(trained)])
    missed: Counter[str] = Counter()
    for samples, form in islice(zip(trained, cycle(FORMS)), copies):
        if not sketches.has_copy(fingerprint(copy_of(samples, form))):
            missed[form] += 1
    return {
        "sketched": len(trained),
        "re-saved": min(copies, len(trained)),
        "missed": dict(missed),
        "new": len(new),
        "new ones taken for seen": sum(sketches.has_copy(fingerprint(samples)) for samples in new),
    }


def run() -> dict[str, Any]:
    lungs = [samples for _, samples in lung_records(600)]
    trials = {
        "covid19-cough": trial(list(coughs().values())),
        "SPRSound": trial(lungs),
        "SPRSound under hum, beeps or a heartbeat": trial([disturbed(x, i // 2) for i, x in enumerate(lungs[:200])]),
    }
    return {"seen": trials}
