import pytest

from tests.making import burst, wav, write


@pytest.fixture
def tsvs(tmp_path):
    """fairseq TSVs with clips from 300 samples to 1.5 s."""
    lengths = [300, 4000, 4100, *range(9000, 24000, 1000)]
    lines = [f"{wav(tmp_path / f'{i}.wav', burst(i, 2)[:count]).name}\t{count}" for i, count in enumerate(lengths)]
    write(tmp_path / "train.tsv", "\n".join([str(tmp_path), *lines]))
    write(tmp_path / "valid.tsv", "\n".join([str(tmp_path), *lines[-3:]]))
    return tmp_path
