"""The cell model in which what each cell holds is to be inferred, and its channel's estimates."""
