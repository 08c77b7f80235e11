"""The roles that a column of times can have. The reader passes columns and their steps around by these names.

`data/evidence.py` says how to add one.
"""

from collections.abc import Collection, Mapping

from cilm.data.record import INDIRECT_TIMES

EXACT = ("infected", "onset")
"""The roles that date a case. Given the latent period, each follows from the other."""

BOUNDS = ("earliest", "latest")
"""The roles that bound an infection, from tracing."""

TIME_ROLES = (*EXACT, "removed", *INDIRECT_TIMES)
"""The roles with one time for each individual. Each is also the argument of `read_outbreak` that names its column."""

ROW_ROLES = ("survey", "test", "cull")
"""The roles whose times belong to the rows of a table, of which one individual can have several or none."""

NamedColumns = Mapping[str, str | None]
"""For each of `TIME_ROLES`, the name that the user gave for its column, or None."""


def is_partial(roles: Collection[str]) -> bool:
    """Whether a record with these columns of times cannot be taken as exact."""
    if "survey" in roles and any(role in roles for role in EXACT):
        return True
    return any(role in roles for role in ("test", *INDIRECT_TIMES))
