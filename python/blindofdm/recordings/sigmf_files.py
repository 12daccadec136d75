"""SigMF pairs and archives.

The samples are streamed here, because the `sigmf` package unpacks compressed archives into memory.
"""

import io
import os
import posixpath
import shutil
import tarfile
import tempfile
import time
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

from ..atomic import atomic_output, scratch_folder
from ..errors import InputError
from .formats import archive_name, sigmf_pair
from .sigmf_metadata import Metadata, parse_metadata
from .source import Source, decoded, guarded, open_input, pieces, refusing_damage, seekable


def read_sigmf(name: str, stack: ExitStack) -> Source:
    pair = sigmf_pair(name)
    if pair is None:
        with refusing_damage("damaged, or not a SigMF archive"):
            text, file, size = _open_archive(seekable(open_input(name, stack), stack), stack)
        metadata = parse_metadata(text)
    else:
        metadata = parse_metadata(open_input(pair[0], stack).read())
        path = _data_path(pair, metadata)
        # Converters set the flag beside a dataset that is there, so the files decide.
        if metadata.metadata_only and not os.path.exists(path):
            raise InputError(f"this SigMF recording is metadata only, and {path} is not there")
        file = seekable(open_input(path, stack), stack)
        size = os.fstat(file.fileno()).st_size
    data = guarded(name, _sample_bytes(file, size, metadata))
    chunks = decoded(name, data, metadata.encoding, metadata.antennas)
    real = metadata.encoding.real
    return Source(chunks, metadata.antennas, metadata.sample_rate, metadata.frequency, real)


def stored_metadata(name: str) -> bytes:
    """Return the metadata's text, of a pair or of an archive that is a plain file."""
    pair = sigmf_pair(name)
    with ExitStack() as stack:
        file = open_input(pair[0] if pair else name, stack)
        return file.read() if pair else _open_archive(file, stack)[0]


def sigmf_paths(name: str) -> list[str]:
    """Return every file of the pair that `name` belongs to, or else just `name`."""
    pair = sigmf_pair(name)
    if pair is None:
        return [name]
    if not os.path.isfile(pair[0]):
        return list(pair)
    try:
        with open(pair[0], "rb") as file:
            return list(dict.fromkeys((*pair, _data_path(pair, parse_metadata(file.read())))))
    except (OSError, InputError):
        # Whoever reads the recording reports this.
        return list(pair)


def _data_path(pair: tuple[str, str], metadata: Metadata) -> str:
    if metadata.dataset is None:
        return pair[1]
    named = os.path.join(os.path.dirname(pair[0]), os.path.basename(metadata.dataset))
    return pair[1] if os.path.exists(pair[1]) and not os.path.exists(named) else named


def _open_archive(file: IO[bytes], stack: ExitStack) -> tuple[bytes, IO[bytes], int]:
    """Return the metadata's text, the opened data member and its size."""
    extract: Any
    zipped = file.read(4) == b"PK\x03\x04"
    file.seek(0)
    if zipped:
        bundle = stack.enter_context(zipfile.ZipFile(file))
        sizes, extract = {item.filename: item.file_size for item in bundle.infolist()}, bundle.open
    else:
        tar = stack.enter_context(tarfile.open(fileobj=file))  # noqa: SIM115
        sizes, extract = {item.name: item.size for item in tar if item.isfile()}, tar.extractfile
    # macOS adds a "._" companion to each file that it packs.
    members = {name.lower(): name for name in sizes if posixpath.basename(name)[:2] != "._"}
    found = [name for name in members if name.endswith(".sigmf-meta")]
    if len(found) != 1:
        raise InputError(
            f"the archive holds {len(found)} recordings; unpack it and name one .sigmf-meta file"
        )
    text = extract(members[found[0]]).read()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the reader gives them
        dataset = parse_metadata(text).dataset or ""
    named = posixpath.join(posixpath.dirname(found[0]), dataset.lower())
    data = members.get(found[0].removesuffix("meta") + "data") or members.get(named)
    if data is None:
        raise InputError("the archive has metadata but no .sigmf-data file")
    return text, stack.enter_context(extract(data)), sizes[data]


def _sample_bytes(file: IO[bytes], size: int, metadata: Metadata) -> Iterator[bytes]:
    """Yield the dataset without its headers and trailer."""
    frame = metadata.encoding.sample_bytes * metadata.antennas
    end, done = size - metadata.trailing_bytes, 0
    for start, header_bytes in metadata.headers:
        yield from pieces(file, min((start - done) * frame, end - file.tell()))
        file.seek(min(file.tell() + header_bytes, size))
        done = start
    yield from pieces(file, end - file.tell())


@contextmanager
def sigmf_output(name: str, metadata: bytes) -> Iterator[IO[bytes]]:
    """Give the file for the samples: half of a pair if `name` is one, and else in an archive."""
    pair = sigmf_pair(name)
    if pair is not None:
        with atomic_output(pair[0]) as description, atomic_output(pair[1], False) as data:
            description.write(metadata)
            description.flush()
            yield data
        return
    stem, compression = archive_name(name)
    stem = os.fsencode(stem).decode(errors="replace")  # an archive's names are UTF-8
    beside = scratch_folder(name)
    with atomic_output(name) as archive, tempfile.TemporaryFile(dir=beside) as samples:
        yield samples
        members: dict[str, IO[bytes]] = {
            f"{stem}/{stem}.sigmf-meta": io.BytesIO(metadata),
            f"{stem}/{stem}.sigmf-data": samples,
        }
        if compression == "zip":
            _pack_zip(archive, members)
        else:
            _pack_tar(archive, members, f"w:{compression}")


def _pack_zip(archive: IO[bytes], members: dict[str, IO[bytes]]) -> None:
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as bundle:
        for name, content in members.items():
            content.seek(0)
            with bundle.open(name, "w", force_zip64=True) as member:
                shutil.copyfileobj(content, member)


def _pack_tar(archive: IO[bytes], members: dict[str, IO[bytes]], mode: Any) -> None:
    with tarfile.open(name="", fileobj=archive, mode=mode, format=tarfile.PAX_FORMAT) as tar:
        for name, content in members.items():
            entry = tarfile.TarInfo(name)
            entry.size, entry.mtime = content.seek(0, os.SEEK_END), int(time.time())
            content.seek(0)
            tar.addfile(entry, content)
