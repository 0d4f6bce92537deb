"""DiCOVA's test table, with and without its labels."""

import logging

import pytest

from manifests.corpora import dicova, synthetic
from manifests.corpora.reading import Data, Reading
from manifests.recording import TEST


def read_test_set(folder, statuses):
    synthetic.write_corpus(folder, 6)
    path = next(folder.glob("*Test*/metadata.csv"))
    header, *rows = (line.split()[:4] for line in path.read_text().splitlines())
    lines = [[*header, "COVID_STATUS"], *([*row, statuses[i % len(statuses)]] for i, row in enumerate(rows))]
    path.write_text("\n".join(map(" ".join, lines)))
    return [recording for recording in dicova.read(folder, Reading(Data())) if recording.split == TEST]


@pytest.mark.parametrize("placeholder", ["-", "X", "unknown", "n"])
def test_one_placeholder_for_everyone_is_no_label(tmp_path, placeholder, caplog):
    with caplog.at_level(logging.INFO, "respira"):
        assert {recording.label for recording in read_test_set(tmp_path, [placeholder])} == {None}
    assert "taken as blind" in caplog.text


def test_released_labels_are_kept(tmp_path):
    assert {recording.label for recording in read_test_set(tmp_path, ["p", "n"])} == {0, 1}
