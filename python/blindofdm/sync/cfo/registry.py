"""The offset estimators by name. The library, the command line and the blocks all read this."""

from . import auto, null_carriers, prefix
from .method import Method
from .papers import covariance, esprit

METHODS: dict[str, Method] = {
    method.name: method
    for method in (
        auto.METHOD,
        prefix.METHOD,
        null_carriers.METHOD,
        esprit.METHOD,
        covariance.METHOD,
    )
}
