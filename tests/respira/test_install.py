import os
import shutil
import subprocess
import sys
import sysconfig

import pytest

from tests.making import ROOT, write


def test_a_wheel_built_from_a_git_url_runs_tiny_outside_the_checkout(tiny, tmp_path):
    ignored = shutil.ignore_patterns(".*", "exp", "build", "__pycache__", "*.egg-info", "*.so")
    source = shutil.copytree(ROOT, tmp_path / "source", ignore=ignored)
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in (["init", "-q"], ["add", "."], ["commit", "-qm", "test"]):
        subprocess.run([*git, *arguments], check=True)
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-build-isolation", "--no-index"]
    subprocess.run([*pip, "--target", tmp_path / "site", f"git+file://{source}"], check=True)
    shutil.rmtree(source)
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    subprocess.run(
        [tmp_path / "site/bin/respira", "run", "--config", "tiny", "jobs=1"], cwd=tmp_path, env=environment, check=True
    )
    assert f"{tmp_path}/site/respira/configs/pretrain" in (tmp_path / "exp/tiny/pretrain/all/train.log").read_text()
    assert (tmp_path / "exp/tiny/scores/final.txt").read_text() == (tiny / "scores/final.txt").read_text()
    for name in ("counter.safetensors", "counter.md"):
        assert (tmp_path / "site/audio_frontend/coughs" / name).is_file()
    if sysconfig.get_platform() == "linux-x86_64" and shutil.which("gcc"):
        assert list((tmp_path / "site/audio_frontend/kernels").glob("_int16*.so"))


def set_up(folder, version, name="python", **variables):
    """Run run.sh with a stand-in for Python, whose pip fails while the file `broken` exists.

    Like the real pip, it takes the newest torch for fairseq's torchaudio unless it is told which one to keep.
    """
    (folder / "audio_frontend/kernels").mkdir(parents=True, exist_ok=True)
    for file in ("run.sh", "path.sh", "pyproject.toml", "setup.py", "audio_frontend/kernels/int16_kernel.c"):
        if not (folder / file).exists():
            shutil.copy(ROOT / file, folder / file)
    script = f"""#!/bin/sh
torch={folder}/.venv/lib/torch
case "$*" in
  "-m venv"*) mkdir -p "$3/bin" "$3/lib" && cp "$0" "$3/bin/python" && cp /bin/echo "$3/bin/respira" ;;
  "-m pip"*)
    echo "$*" >>{folder}/calls
    test ! -e {folder}/broken || exit 1
    case "$*" in *fairseq*) echo newest >$torch ;; esac
    for word; do case $word in torch==*) echo "${{word#torch==}}" >$torch ;; esac; done ;;
  *metadata*) cat $torch ;;
  *) echo {version} ;;
esac
"""
    write(folder / name, script).chmod(0o755)
    inherited = {key: value for key, value in os.environ.items() if key not in ("PYTHON", "RESPIRA_TORCH")}
    chosen = {"PYTHON": str(folder / name)} if name == "python" else {"PATH": f"{folder}:{os.environ['PATH']}"}
    command = ["bash", folder / "run.sh", "a b"]
    return subprocess.run(command, env=inherited | chosen | variables, capture_output=True, text=True)


def torch_in(folder):
    return (folder / ".venv/lib/torch").read_text().strip()


def test_an_unsupported_python_is_named_at_once(tmp_path):
    done = set_up(tmp_path, "3.10")
    assert done.returncode == 2
    assert "is Python 3.10" in done.stderr
    assert not (tmp_path / ".venv").exists()


@pytest.mark.parametrize("version", ["3.11", "3.12", "3.13"])
def test_whichever_supported_python_is_on_the_path_is_taken(tmp_path, version):
    for name in ("python3", "python3.11", "python3.12", "python3.13"):
        write(tmp_path / name, "#!/bin/sh\nexit 127\n").chmod(0o755)
    assert set_up(tmp_path, version, f"python{version}").stdout == "run a b\n"


def test_the_users_pytorch_outlasts_fairseq_a_plain_second_run_and_an_upgrade(tmp_path):
    assert set_up(tmp_path, "3.11", RESPIRA_TORCH="torch==2.12.0+cu126").returncode == 0
    assert torch_in(tmp_path) == "2.12.0+cu126"
    calls = (tmp_path / "calls").read_text()
    assert set_up(tmp_path, "3.11").returncode == 0
    assert (tmp_path / "calls").read_text() == calls

    write(tmp_path / ".venv/lib/torch", "2.14.0+by.hand")
    write(tmp_path / "pyproject.toml", "# a later release")
    assert set_up(tmp_path, "3.11").returncode == 0
    assert (tmp_path / "calls").read_text() != calls
    assert torch_in(tmp_path) == "2.14.0+by.hand"


def test_the_set_up_names_the_small_pytorch_on_linux(tmp_path):
    write(tmp_path / "bin/uname", "#!/bin/sh\necho Linux\n").chmod(0o755)
    assert "whl/cpu" in set_up(tmp_path, "3.11", PATH=f"{tmp_path / 'bin'}:{os.environ['PATH']}").stderr


def test_a_pytorch_that_is_too_old_is_refused_and_another_can_be_named(tmp_path):
    assert "PyTorch 2.11 or later" in set_up(tmp_path, "3.11", RESPIRA_TORCH="torch==2.9.1").stderr
    assert set_up(tmp_path, "3.11", RESPIRA_TORCH="torch==2.11.0").returncode == 0
    assert set_up(tmp_path, "3.11", RESPIRA_TORCH="torch==2.13.0").returncode == 0
    assert torch_in(tmp_path) == "2.13.0"


def test_an_interrupted_set_up_is_finished_by_the_next_call_and_then_not_repeated(tmp_path):
    broken = write(tmp_path / "broken", "")
    assert "Set-up failed at: PyTorch" in set_up(tmp_path, "3.11").stderr
    broken.unlink()
    assert set_up(tmp_path, "3.11").stdout == "run a b\n"
    calls = (tmp_path / "calls").read_text()
    assert set_up(tmp_path, "3.11").returncode == 0
    assert (tmp_path / "calls").read_text() == calls


def test_help_imports_nothing_heavy():
    code = (
        "import sys, respira.cli; respira.cli.arguments.parser(); print(*{'numpy', 'torch', 'yaml'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b""
