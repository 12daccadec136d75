"""The one demodulator: from samples to a grid of cells, which a protocol judges."""
