"""GNU Radio blocks over the `blindofdm` library."""
