"""Signal processing that several steps of the pipeline share. It imports none of them."""
