from hypothesis import given
from hypothesis import strategies as st

from manifests.recording import Recording
from manifests.sharding import lay_out, read_entries, write_entries

recordings = st.builds(
    lambda subject, file, start, refused: Recording(
        subject, "cough", file[0], member=file[1], start=start, refused=refused
    ),
    st.sampled_from("ab"),
    st.tuples(st.sampled_from([f"/c/{n}.wav" for n in range(9)]), st.none())
    | st.tuples(st.sampled_from(["/c/x.tar", "/c/y.tar"]), st.sampled_from("mno")),
    st.sampled_from([None, None, 1.0, 2.0]),
    st.sampled_from([None, None, None, "poor"]),
)
tables = st.lists(recordings, max_size=20, unique_by=lambda r: (r.subject, r.name, r.start))


@given(tables, st.randoms())
def test_any_order_of_a_table_gets_the_layout_of_the_first(listed, random):
    first = lay_out(listed)
    assert first.recordings == listed
    assert lay_out(random.sample(listed, len(listed)), first.entries) == first


@given(tables, tables)
def test_after_any_edit_each_recording_has_its_own_place_and_an_archive_one_shard(before, after):
    layout = lay_out(after, lay_out(before).entries)
    assert sorted(map(repr, layout.recordings)) == sorted(map(repr, after))
    assert sum(map(len, layout.shards.values())) == sum(not recording.refused for recording in after)
    archives = [{r.path if r.member else None for r in members} for members in layout.shards.values()]
    assert all(len(each) == 1 for each in archives)
    named = [archive for (archive,) in archives if archive]
    assert len(named) == len(set(named))
    assert lay_out(after, layout.entries) == layout


def test_a_stored_layout_is_read_back_unless_it_points_out_of_the_folder(tmp_path):
    entries = lay_out([Recording("a", "cough", "/c/a.wav", start=0.1), Recording("b", "cough", "/c/b.wav")]).entries
    path = write_entries(tmp_path / "layout.json", entries)
    assert read_entries(path) == entries
    path.write_text(path.read_text().replace("00000", "../00000"))
    assert read_entries(path) is None
