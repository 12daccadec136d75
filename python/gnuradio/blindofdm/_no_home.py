"""Lets a flowgraph start for a user with no home folder.

GNU Radio saves in the home folder which kind of buffer works, and no flowgraph starts if it cannot.
It asks once in a process, so one small flowgraph under a stand-in home settles that.
"""

import os
from contextlib import suppress

import gnuradio.blocks as blocks
import gnuradio.gr as gr

from blindofdm.home import home_is_writable, private_folder


def _choose_buffers() -> None:
    home, os.environ["HOME"] = os.environ["HOME"], private_folder()
    try:
        graph = gr.top_block()
        graph.connect(blocks.vector_source_b([0]), blocks.null_sink(1))
        graph.run()
    finally:
        os.environ["HOME"] = home


# With no HOME at all, GNU Radio takes the temporary folder by itself.
if "HOME" in os.environ and not home_is_writable():
    with suppress(OSError, RuntimeError):
        _choose_buffers()
