import json

import numpy as np
import pytest

from audio_frontend.cleaning import Cleaning
from audio_frontend.errors import UserError
from audio_frontend.settings import Limits
from manifests.corpora import synthetic
from manifests.corpora.reading import Data, Reading
from manifests.merge import read_corpora
from manifests.screening import Shard, outcomes_file, screen
from manifests.sharding import lay_out
from tests.making import burst, corpus, packed, table, wav, write


def read(*paths, **data):
    return read_corpora(paths, Reading(Data(**data)))


def test_dicova_keeps_its_folds_and_the_test_ids_of_each_sound(tmp_path):
    synthetic.write_corpus(tmp_path, 6)
    found = read(tmp_path)
    listed = next(tmp_path.glob("*Dev*/LISTS/val_0.csv")).read_text().split()
    assert {r.subject for r in found if r.fold == 0} == set(listed)
    *ids, fusion_id = next(tmp_path.glob("*Test*/metadata.csv")).read_text().splitlines()[1].split()[:4]
    assert [r.submit_as for r in found if r.subject == fusion_id] == ids
    assert read(*sorted(tmp_path.glob("Second*"))) == found


def test_coswaras_exclusions_hold_for_the_covid_label_only(tmp_path):
    people = [("a", "positive_mild", 30), ("b", "healthy", 30), ("c", "recovered_full", 30), ("d", "healthy", 12)]
    rows = [(*person, "female" if person[0] == "c" else "male") for person in [*people, ("no-audio", "healthy", 40)]]
    table(tmp_path / "combined_data.csv", [("id", "covid_status", "a", "g"), *rows])
    for name, *_ in people:
        write(tmp_path / f"Extracted_data/20200413/{name}/cough-heavy.wav", "")
    assert [r.label for r in read(tmp_path)] == [1, 0, None, None]
    assert [r.label for r in read(tmp_path, label="gender", positive=("female",))] == [0, 0, 1, 0]


def test_packed_coswara_gives_the_samples_of_its_unpacked_files(shared, tmp_path):
    import io
    import shutil
    import tarfile

    source, unpacked = shared / "data/coswara-packed", tmp_path / "unpacked"
    for date in {piece.parent for piece in source.glob("*/*.tar.gz.*")}:
        whole = b"".join(piece.read_bytes() for piece in sorted(date.glob("*.tar.gz.*")))
        with tarfile.open(fileobj=io.BytesIO(whole)) as tar:
            tar.extractall(unpacked / "Extracted_data", filter="data")
    shutil.copy(source / "combined_data.csv", unpacked)

    def digests(path):
        found = {}
        for rows in lay_out(read(path, min_quality=0)).shards.values():
            screen(Shard("0", tuple((r.path, r.member, r.sound) for r in rows), Cleaning(), (), Limits()), tmp_path)
            outcomes = json.loads(outcomes_file(tmp_path, "0").read_bytes())
            found |= {(r.subject, r.sound): outcome["digest"] for r, outcome in zip(rows, outcomes, strict=True)}
        return found

    assert len(expected := digests(unpacked)) == 6
    assert digests(source) == expected


def test_a_lost_piece_of_an_archive_is_named(tmp_path):
    table(tmp_path / "combined_data.csv", [("id", "covid_status"), ("a", "healthy")])
    packed(tmp_path / "1/1.tar.gz", {"1/a/cough-heavy.wav": np.random.default_rng(0).bytes(70_000)})
    (tmp_path / "1/1.tar.gz.ab").unlink()
    with pytest.raises(UserError, match="lacks a piece"):
        read(tmp_path)


@pytest.mark.slow
def test_inspect_counts_each_cause_in_covid19_cough(cli, shared):
    code, out, _ = cli("inspect", shared / "data/covid19-cough", "--json", "jobs=1")
    found = json.loads(out)
    assert (code, found["corpus"], found["recordings"], found["usable"]) == (0, "covid19-cough", 1055, 817)
    assert sum(found["rejected"].values()) == 238
    assert {"copies with opposite labels", "copy", "too short", "not audio"} <= set(found["rejected"])
    assert found["positive"] + found["negative"] == found["subjects"] == 817


def test_inspect_refuses_a_table_without_rows(cli, tmp_path):
    code, _, error = cli("inspect", write(tmp_path / "empty.csv", "path,label\n"))
    assert code == 2
    assert "empty.csv lists no recording" in error


def test_coughvid_leaves_symptomatic_and_blank_clips_unlabelled(tmp_path):
    statuses = {"a": "COVID-19", "b": "healthy", "c": "symptomatic", "d": ""}
    table(tmp_path / "metadata_compiled.csv", [("", "uuid", "status"), *((0, *row) for row in statuses.items())])
    for name in ("a.webm", "a.wav", "a.json", "b.ogg", "c.wav", "d.webm"):
        write(tmp_path / name, "")
    assert [(r.subject, r.label) for r in read(tmp_path)] == [("a", 1), ("b", 0), ("c", None), ("d", None)]


def test_virufy_takes_the_patient_from_the_name_and_never_counts_both_forms(tmp_path):
    name = "neg-0101-001-cough-m-40"
    table(
        tmp_path / "clinical/labels.csv",
        [("date", "corona_test", "cough_filename"), ("4/21", "negative", f"{name}.mp3")],
    )
    for file in (f"original/neg/{name}.mp3", f"segmented/neg/{name}-0.mp3", f"segmented/neg/{name}-1.mp3"):
        write(tmp_path / "clinical" / file, "")
    assert [(r.subject, r.label) for r in read(tmp_path)] == [("001", 0)]
    assert [r.subject for r in read(tmp_path, segmented=True)] == ["001", "001"]


def test_class_folders_give_labels_and_other_folders_none(tmp_path):
    for name in ("Positive/1.wav", "negative/1.wav"):
        write(tmp_path / "words" / name, "")
    assert [(r.subject, r.label) for r in read(tmp_path / "words")] == [("Positive/1.wav", 1), ("negative/1.wav", 0)]
    for name in ("asthma/1.wav", "control/2.wav"):
        write(tmp_path / "other" / name, "")
    assert [r.label for r in read(tmp_path / "other")] == [None, None]
    assert [r.label for r in read(tmp_path / "other", positive=("asthma",))] == [1, 0]


def test_a_kaldi_directory_is_read_and_its_commands_are_never_run(tmp_path):
    audio = wav(tmp_path / "a b.wav", burst(0))
    for name, text in {"wav.scp": "u1 a b.wav\n", "utt2spk": "u1 anna\n", "utt2label": "u1 p\n"}.items():
        write(tmp_path / name, text)
    assert [(r.subject, r.path, r.label) for r in read(tmp_path)] == [("anna", str(audio), 1)]
    write(tmp_path / "wav.scp", f"u1 touch {tmp_path}/ran |\n")
    with pytest.raises(UserError, match="'u1' is a command"):
        read(tmp_path)
    assert not (tmp_path / "ran").exists()


def test_subjects_of_two_corpora_cannot_collide_and_one_can_be_the_test_set(tmp_path, caplog):
    first, second = corpus(tmp_path / "north", 2).parent, corpus(tmp_path / "south", 1).parent
    found = read(first, second, test="south")
    assert [(r.subject, r.split) for r in found] == [("north/s0", "dev"), ("north/s1", "dev"), ("south/s0", "test")]
    assert "south gives only negatives" in caplog.text
