from types import SimpleNamespace
from typing import Any

from manifests import scores


def match_scores(given: Any, table: Any, reading: Any, *, score_column: str | None, complete: bool) -> Any:
    listing = scores.match_scores(given, table, reading, column=score_column, complete=complete)
    ids = [case.id for case in listing.cases]
    by_id = {name: dict(zip(ids, getattr(listing, name), strict=True)) for name in ("cases", "scores", "seconds")}
    return SimpleNamespace(**vars(listing) | by_id)
