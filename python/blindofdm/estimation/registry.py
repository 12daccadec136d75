"""The channel estimators by name. The library, the command line and the blocks all read this."""

from . import (
    auto,
    cp_block_matrix,
    cp_repetition,
    finite_alphabet,
    grouping,
    pilot_ls,
    semi_blind,
    zp_scm,
    zp_subspace,
)
from .method import Method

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
