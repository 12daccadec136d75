"""Setting up GNU Radio Companion, and finding what is wrong with an installation.

Nothing here imports NumPy, Numba or GNU Radio. They are tried in other processes.
"""
