"""The small inputs of the shared data, each with its right result."""

import json
import shlex

import pytest

SPANS = {"usable": 8, "clean_seconds": 8}
NUMBER = "data.target=number data.label=fev1"
RESULTS = {
    "tables sessions data.subject=folder": "data.pattern",
    "tables sessions data.pattern={label}/{subject}/{visit}/*.wav": {"positive": 3, "negative": 3},
    "tables record-id.csv": {"subjects": 6, "cases": 6},
    "tables spelling.csv": {"subjects": 6, "cases": 6},
    "tables float-ids.csv": {"subjects": 4, "cases": 6},
    "tables partition.csv": {"test_subjects": 4},
    "tables later-visit.csv": "data.case=visit",
    f"tables code-999.csv {NUMBER}": "data.missing",
    "tables onset.csv": {"clean_seconds": 9},
    "tables milliseconds.csv": "data.time_unit=ms",
    "tables milliseconds.csv data.time_unit=ms": {"clean_seconds": 9},
    "tables event-label.tsv data.target=events": "data.label=event_label",
    f"tables id-in-name/audio data.join=id-in-name/spirometry.csv {NUMBER} data.pattern={{subject}}.*": {"cases": 6},
    "tables bids data.join=participants.tsv data.pattern={subject}/**/*_task-{sound}.wav": {
        "positive": 3,
        "negative": 3,
    },
    "tables namesakes/table.csv data.audio=audio 'data.path={Uid}/{Folder Name}/{Cough filename}'": {"subjects": 3},
    "tables several-labels.tsv data.label=event_labels data.target=labels": {"unlabelled": 0},
    "tables per-split": {"positive": 3, "negative": 3, "test_subjects": 2},
    "tables nsp": {"usable": 6, "positive": 3},
    "tables no-header.csv": "no header row",
    "tables cuts.json": "json_normalize",
    "inputs missing-visit.csv data.audio=visits": {"usable": 1, "rejected": {"missing": 1}},
    "inputs join-on-age/files.csv data.join=join-on-age/clinical.csv": {"unlabelled": 1},
    "inputs audio data.join=by-file.csv": {"positive": 3, "negative": 3},
    "inputs same-numbers.xlsx": "data.subject=sheet,subject",
    "inputs other-headers.xlsx": {"subjects": 4},
    "inputs second-ids.csv": {"subjects": 3, "cases": 6},
    "inputs uploaded-names.csv data.audio=audio data.label=choice data.positive=wet": {"usable": 6},
    "inputs spans/thousands.csv data.start=start_ms data.end=end_ms": SPANS,
    "inputs spans/clock.csv": SPANS,
    "inputs spans/duration.csv": SPANS,
    "inputs spans/timedelta.csv": SPANS,
    "inputs spans/samples.csv data.time_unit=samples": SPANS,
    "inputs raven/all.selections.txt data.audio=spans data.label=Annotation data.positive=wheeze": SPANS,
    "inputs BioCAS2023": {"usable": 8, "subjects": 4},
}
"""From a folder and the arguments of `inspect` to some of its counts, or to words of its refusal."""


@pytest.mark.parametrize("command", RESULTS)
def test_inspect_gives_the_right_result(command, shared, cli, monkeypatch):
    folder, *arguments = shlex.split(command)
    monkeypatch.chdir(shared / "cases" / folder)
    status, out, err = cli("inspect", *arguments, "--json")
    if isinstance(wanted := RESULTS[command], str):
        assert status == 2 and wanted in err
    else:
        assert {name: json.loads(out)[name] for name in wanted} == wanted
