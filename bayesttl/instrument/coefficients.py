"""The coefficients of the four models by name, for code that deals in no other terms."""

from .constellation import Array
from .terms import MODEL_NAMES, PRODUCTS, TABLE, Term, Terms

__all__ = ["PRODUCTS"]

FULL = Terms.of("full")
COEFFICIENTS, NAMES, BY_NAME = FULL.coefficients, FULL.names, FULL.by_name
DEFAULT_BOUNDS, PORTS, ROWS = FULL.default_bounds, FULL.link_port, FULL.flat_row
MODELS = {model: FULL.for_model(model).size for model in MODEL_NAMES}
KINDS = {term.kind: term for term in TABLE}
linearisation = FULL.linearisation


def kind_of(name: str) -> Term:
    """The row of the table that a coefficient belongs to, which has its units."""
    return BY_NAME[name].term


def port_series(theta: Array, series: Array) -> Array:
    """`Terms.port_series` for the first coefficients."""
    return FULL.port_series(FULL.embed(NAMES[: len(theta)], theta), series)
