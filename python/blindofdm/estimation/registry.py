"""The channel estimators by name. The library, the command line and the blocks all read this."""

from . import cp_repetition
from .method import Method

METHODS: dict[str, Method] = {method.name: method for method in (cp_repetition.METHOD,)}
