"""No output replaces an input or another output, and none is without bound."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from audio_frontend.files import distinct_stems
from tests.making import burst, corpus, csv_rows, table, wav


@given(st.lists(st.from_regex(r"v[12]/[aA](\.[012]){0,2}\.wav", fullmatch=True), unique=True))
def test_each_file_gets_a_stem_of_its_own(names):
    assert len({stem.casefold() for stem in distinct_stems(names).values()}) == len(names)


@pytest.mark.slow
def test_each_recording_gets_its_own_picture(cli, tiny, tmp_path):
    files = [wav(tmp_path / name, burst(0)) for name in ("v1/a.wav", "v2/a.0.wav", "v2/a.wav")]
    options = ["--sound", "speech", "--window", 1, "--picture", tmp_path / "pictures"]
    assert cli("predict", tiny, *files, *options)[0] == 0
    assert len(list((tmp_path / "pictures").iterdir())) == 3
    misnamed = wav(tmp_path / "pictures/b.png", burst(0))
    code, _, err = cli("predict", tiny, misnamed, *options)
    assert (code, "which is an input" in err) == (2, True)


@pytest.mark.slow
def test_embed_replaces_its_own_output_and_no_table_that_it_reads(cli, tiny, tmp_path):
    listed = corpus(tmp_path / "study", 2)
    joined = table(tmp_path / "people.csv", [("subject", "age"), ("s0", 30), ("s1", 40)])
    for audio, out in ((listed, joined), (listed, listed), (listed.parent, listed)):
        before = out.read_bytes()
        code, _, err = cli("embed", tiny, audio, "--out", out, "data.join=../people.csv")
        assert (code, "would replace" in err, out.read_bytes()) == (2, True, before)
    for name in 2 * ["out.csv", "out.npz"]:
        assert cli("embed", tiny, listed.parent, "--out", listed.with_name(name))[0] == 0


@pytest.mark.slow
def test_too_many_windows_are_refused_with_a_remedy_that_works(cli, tiny, tmp_path):
    command = ["predict", tiny, wav(tmp_path / "speech.wav", burst(0, 2)), "--window", 1, "--hop", 0.25]
    code, out, err = cli(*command, "limits.spans=4")
    assert (code, [row["status"] for row in csv_rows(out)]) == (1, ["too many windows"])
    assert "5 windows" in err and "limits.spans" in err
    assert len(csv_rows(cli(*command, "limits.spans=5")[1])) == 5
