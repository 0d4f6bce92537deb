"""A release's bundle away from its experiment: on a disk that cannot be written, under a kill, and in `validate`."""

import errno
import json
import os
import shutil
from pathlib import Path

import pytest

import respira
from tests.releases import unpack

pytestmark = pytest.mark.slow


@pytest.fixture
def old(tmp_path):
    study = unpack("58f5a96", "binary", tmp_path)
    return Path(shutil.copytree(study.folder / "model", tmp_path / "bundle")), study.table


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_read_only_bundle_is_migrated_in_memory(old, monkeypatch):
    def refuse(*arguments, **options):
        raise OSError(errno.EROFS, "Read-only file system")

    bundle, table = old
    before = contents(bundle)
    with monkeypatch.context() as read_only:
        read_only.setattr(Path, "write_bytes", refuse)
        read_only.setattr(os, "unlink", refuse)
        rows = respira.load(bundle).predict(table)
    assert contents(bundle) == before
    assert respira.load(bundle).predict(table) == rows
    assert contents(bundle) != before


@pytest.mark.parametrize("step", ["replace", "unlink"])
def test_a_killed_migration_is_finished_by_the_next_and_takes_the_sketches_out(old, step, monkeypatch, tmp_path):
    def kill(*arguments, **options):
        raise KeyboardInterrupt

    bundle, _ = old
    undisturbed = shutil.copytree(bundle, tmp_path / "undisturbed")
    with monkeypatch.context() as killed, pytest.raises(KeyboardInterrupt):
        killed.setattr(os, step, kill)
        respira.load(bundle)
    assert (bundle / "training.safetensors").exists()
    for folder in (bundle, undisturbed):
        respira.load(folder)
    description = json.loads((bundle / "bundle.json").read_bytes())
    assert description == json.loads((undisturbed / "bundle.json").read_bytes())
    assert description["format_version"] == 4 and description["training"]["profiles"]
    assert not (bundle / "training.safetensors").exists()


def test_the_sketches_of_a_bundle_in_its_experiment_stay_there_though_the_clean_audio_is_gone(tmp_path):
    study = unpack("58f5a96", "binary", tmp_path)
    shutil.rmtree(study.folder / "data/audio")
    respira.load(study.folder)
    assert [path.parent.name for path in study.folder.rglob("training.safetensors")] == ["data"]
    assert respira.validate(study.folder, study.table)["seen"] > 0
