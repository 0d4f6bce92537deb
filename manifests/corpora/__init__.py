"""Corpus readers. A new one is a file here, with `detect` and `read`, and a line in `CORPORA`."""

from pathlib import Path
from types import ModuleType

from audio_frontend.errors import UserError
from manifests.corpora import compare, coswara, coughvid, covid19_cough, dicova, folders, kaldi, table, virufy

# The first that detects its layout wins.
CORPORA: dict[str, ModuleType] = {
    "dicova": dicova,
    "coswara": coswara,
    "covid19-cough": covid19_cough,
    "coughvid": coughvid,
    "compare": compare,
    "virufy": virufy,
    "kaldi": kaldi,
    "table": table,
    "folders": folders,
}


def detect_corpus(path: Path) -> str:
    if not path.exists():
        raise UserError(f"{path} does not exist. Give a corpus folder, or a table with the columns path and label.")
    for name, reader in CORPORA.items():
        if reader.detect(path):
            return name
    raise UserError(
        f"{path} holds no corpus that respira knows, and no recordings. "
        "Give a corpus folder, or a table with the columns path and label (docs/corpora.md)."
    )
