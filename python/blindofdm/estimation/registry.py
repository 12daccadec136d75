"""The channel estimators by name. The library, the command line and the blocks all read this."""

from . import auto, finite_alphabet, pilot_ls
from .method import Method
from .papers import cp_block_matrix, cp_repetition, grouping, semi_blind, zp_scm, zp_subspace

METHODS: dict[str, Method] = {
    method.name: method
    for method in (
        auto.METHOD,
        finite_alphabet.METHOD,
        cp_repetition.METHOD,
        cp_block_matrix.METHOD,
        grouping.METHOD,
        zp_scm.METHOD,
        zp_subspace.METHOD,
        semi_blind.METHOD,
        pilot_ls.METHOD,
    )
}
