import os
import signal
import subprocess
import time
from functools import partial

import numpy as np
import pytest

import respira
from audio_frontend.errors import UserError
from audio_frontend.files import write_text
from respira.engine.jobs import Jobs
from respira.engine.units import Unit
from respira.experiment.folder import hold
from tests import warm
from tests.making import RESPIRA, corpus, quick

pytestmark = pytest.mark.slow

KILL_POINTS = int(os.environ.get("RESPIRA_KILL_POINTS", "3"))
# For each stage, files that appear as it goes, and how many there are in the end.
SIGNS = [
    ("data/audio/*/*.wav", 120),
    ("pretrain/all/*", 6),
    ("features/*/*/*.npy", 12),
    ("models/*/*/*.json", 45),
    ("model/models/*/*/*", 30),
    ("results.json", 1),
]


def wait_for(process, happened):
    while process.poll() is None and not happened():
        time.sleep(0.002)


def test_killed_at_seeded_points_and_restarted_tiny_gives_the_same_scores(tiny, tmp_path):
    # The same number of threads as the uninterrupted run, so that even the rounding is the same.
    rng = np.random.default_rng(0)
    command = [*warm.python(), "-m", "respira", "run", "--config", "tiny", "--exp", tmp_path, "jobs=1"]
    stages = np.resize([1, 3, 0, 2, 4, 5], KILL_POINTS)
    points = sorted((stage, rng.integers(1, SIGNS[stage][1] + 1), rng.uniform(0, 0.02)) for stage in stages)
    for stage, count, delay in points:
        (tmp_path / "results.json").unlink(missing_ok=True)
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
            wait_for(process, lambda: len(list(tmp_path.glob(SIGNS[stage][0]))) >= count)  # noqa: B023
            time.sleep(delay)
            process.kill()
        assert process.returncode == -signal.SIGKILL
    assert subprocess.run(command, capture_output=True).returncode == 0
    for name in ("scores/final.txt", "submission/fusion.txt"):
        assert (tmp_path / name).read_text() == (tiny / name).read_text()
    assert not list(tmp_path.rglob("*.partial"))


def test_ctrl_c_ends_with_a_message_and_a_second_run_is_refused_meanwhile(tmp_path):
    command = [*RESPIRA, "run", "--config", "tiny", "--exp", tmp_path, "jobs=2"]
    interruptible = partial(signal.signal, signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, start_new_session=True, preexec_fn=interruptible
    ) as process:
        wait_for(process, (tmp_path / "data/manifest.jsonl").exists)
        with pytest.raises(UserError, match="Another run"):
            respira.run(config="tiny", exp=tmp_path)
        os.killpg(process.pid, signal.SIGINT)
        said = process.communicate()[1]
    assert process.returncode == 130
    assert "Finished work is kept" in said
    assert "Traceback" not in said
    with hold(tmp_path):
        assert (tmp_path / "records/data/audio/00000.json").exists()


def test_a_full_disk_gets_a_message_and_loses_only_the_unit_in_hand(cli, tmp_path, monkeypatch):
    arguments = [
        "run",
        "--config",
        quick(tmp_path),
        "--data",
        corpus(tmp_path / "corpus"),
        "--exp",
        tmp_path / "exp",
        "--stop-stage",
        "3",
    ]
    # The next feature file is written to a device that is always full.
    monkeypatch.setattr("respira.experiment.folder.remove_partials", lambda folder: None)
    assert cli(*arguments[:-1], "0")[0] == 0
    (folder := tmp_path / "exp/features/mfcc/cough").mkdir(parents=True)
    (folder / f".dev-00000.npy.{os.getpid()}.partial").symlink_to("/dev/full")
    code, _, err = cli(*arguments)
    assert (code, list(folder.iterdir())) == (2, [])
    assert "Free some disk space" in err
    code, _, err = cli(*arguments)
    assert code == 0
    assert "stage 0: skipped" in err


def test_a_dead_workers_unit_is_run_again_and_one_that_always_dies_is_named(tmp_path):
    def work(folder, name, deaths):  # local, so that workers need not import this file
        with (folder / f"{name}.tries").open("a") as file:
            tries = file.tell() + file.write("x")
        if tries <= deaths:
            time.sleep(1)
            os.kill(os.getpid(), signal.SIGKILL)
        return [write_text(folder / name, "done")]

    Jobs(2).run(tmp_path, [Unit(name, "key", partial(work, tmp_path, name, name == "b")) for name in "ab"], "work")
    assert [(tmp_path / f"{name}.tries").read_text() for name in "ab"] == ["x", "xx"]
    with pytest.raises(UserError, match="for c died 3 times"):
        Jobs(2).run(tmp_path, [Unit("c", "key", partial(work, tmp_path, "c", 9))], "work")
