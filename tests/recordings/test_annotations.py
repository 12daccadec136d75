"""SigMF's indices, and annotations that lead back to the samples."""

import json
import tarfile

import numpy as np
import pytest
from sigmf import sigmffile

from blindofdm import InputError
from blindofdm.recordings import open_reader, read
from blindofdm.recordings.annotations import Annotations

SAMPLES = np.random.default_rng(3).standard_normal(600).astype("f4").view("c8")
START = "core:sample_start"


def save_pair(folder, data, captures, annotations=(), **fields):
    fields = {f"core:{key}": value for key, value in (fields | {"datatype": "cf32_le"}).items()}
    document = {"global": fields, "captures": captures, "annotations": annotations}
    (folder / "a.sigmf-meta").write_text(json.dumps(document))
    (folder / "a.sigmf-data").write_bytes(data)
    return folder / "a.sigmf-meta"


def annotate(recording):
    notes = recording.with_name("notes.sigmf-meta")
    with open_reader(recording) as reader:
        annotations = Annotations(str(notes), str(recording), None, None, reader)
    notes.write_bytes(annotations.text([{START: 40}]))
    return notes


def starts(notes):
    return [mark[START] for mark in json.loads(notes.read_text())["annotations"]]


@pytest.mark.parametrize("first", [5000, 0])
def test_headers_lie_where_the_offset_says(tmp_path, first):
    captures = [{START: first + at, "core:header_bytes": 3} for at in (0, 100)]
    data = b"abc" + SAMPLES[:100].tobytes() + b"def" + SAMPLES[100:].tobytes()
    assert np.array_equal(read(save_pair(tmp_path, data, captures, offset=5000)).samples, [SAMPLES])


@pytest.mark.parametrize("packed", [False, True])
def test_annotations_count_from_the_offset(tmp_path, packed):
    earlier = [{START: "5100"}, {START: 5010.0}]
    path = save_pair(tmp_path, SAMPLES.tobytes(), [{START: 5000}], earlier, offset=5000)
    if packed:
        with tarfile.open(path := tmp_path / "b.sigmf", "w") as archive:
            for name in "a.sigmf-meta", "a.sigmf-data":
                archive.add(tmp_path / name, name)
    assert starts(annotate(path)) == [5010, 5040, 5100]


@pytest.mark.parametrize("earlier", [[{START: "soon"}], [{START: None}], ["burst"], {"a": 1}])
def test_a_bad_annotation_is_named(tmp_path, earlier):
    with pytest.raises(InputError, match=r"a\.sigmf-meta: .*annotation"):
        annotate(save_pair(tmp_path, SAMPLES.tobytes(), [], earlier))


@pytest.mark.parametrize("detached", [False, True])
@pytest.mark.parametrize("kind", ["complex", "short"])
def test_annotations_of_a_file_meta_sink_lead_to_its_samples(tmp_path, kind, detached):
    from flowgraphs import Graph, blocks, pmt

    path, graph = tmp_path / "a.cf32", Graph()
    if kind == "complex":
        source, size, code = blocks.vector_source_c(SAMPLES), 8, blocks.GR_FILE_FLOAT
    else:
        source, size, code = blocks.vector_source_s(range(600), False, 2), 4, blocks.GR_FILE_SHORT
    settings = 1e6, 1, code, kind == "complex", 100, pmt.make_dict(), detached
    graph.chain(source, sink := blocks.file_meta_sink(size, str(path), *settings))
    graph.run()
    sink.close()
    notes, samples = annotate(path), read(path).samples
    assert samples.shape == (1, 300) and np.array_equal(read(notes).samples, samples)
    sigmffile.SigMFFile(metadata=notes.read_text()).validate()
