"""What the report of a large item bank leaves out, so that it ends in minutes."""

from ..exceptions import SpecificationError

MOST_ITEMS = 500
OMISSIONS = (
    f"With over {MOST_ITEMS} items, the report leaves out its slowest parts: any mixture but your "
    "own, the overall test of robust against classical, the refits without flagged persons, "
    "simulated cut-offs for item fit, Andersen’s test, the sensitivity to the tuning, and the "
    "second fit’s diagnostics. Only a mixture’s own report can then say which fit to trust."
)


def is_large(n_items: int) -> bool:
    return n_items > MOST_ITEMS


def left_out() -> SpecificationError:
    return SpecificationError(f"A report of over {MOST_ITEMS} items leaves it out.")
