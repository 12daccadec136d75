"""Builds and runs small flowgraphs. Importing it skips the test if GNU Radio is missing."""

import threading
import time

import pytest

gr = pytest.importorskip("gnuradio.gr")
blocks = pytest.importorskip("gnuradio.blocks")
pmt = pytest.importorskip("pmt")

PATIENCE = 100  # seconds


class Graph:
    """A top block that fails the test, rather than hang it."""

    def __init__(self):
        self.top, self._kept = gr.top_block(), []

    def chain(self, *row):
        """Connect every stream port of each block to the next block."""
        self._kept += row
        for before, after in zip(row, row[1:]):
            ports = max(before.output_signature().min_streams(), 1)
            for port in range(ports):
                self.top.connect((before, port), (after, port))

    def wire(self, source, port, sink, sink_port=None):
        self._kept += [source, sink]
        self.top.msg_connect(source, port, sink, sink_port or port)

    def listen(self, source, port):
        """Return a function that gives the messages published on a port so far."""
        store = blocks.message_debug()
        self.wire(source, port, store, "store")
        return lambda: [store.get_message(index) for index in range(store.num_messages())]

    def wait(self):
        waiter = threading.Thread(target=self.top.wait, daemon=True)
        waiter.start()
        waiter.join(PATIENCE)
        assert not waiter.is_alive(), "the flowgraph did not run to completion"

    def run(self, most_items=10_000_000):
        self.top.start(most_items)
        self.wait()

    def stop(self):
        self.top.stop()
        self.wait()


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "the flowgraph made no progress"
        time.sleep(0.01)


def tag(offset, key, value):
    made = gr.tag_t()
    made.offset, made.key, made.value = offset, pmt.intern(key), pmt.to_pmt(value)
    return made


def tags_of(sink, key):
    return [(one.offset, pmt.to_python(one.value)) for one in sink.tags() if str(one.key) == key]


def byte_source(data, tags=(), repeat=False):
    return blocks.vector_source_b(list(data), repeat, 1, list(tags))


def byte_pdu(data, **metadata):
    return pmt.cons(pmt.to_pmt(metadata), pmt.init_u8vector(len(data), list(data)))


def payloads(messages):
    return [bytes(pmt.u8vector_elements(pmt.cdr(message))) for message in messages]
