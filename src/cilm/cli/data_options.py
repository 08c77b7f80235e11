"""The flags that say how to read an outbreak file, shared by every command that takes one."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Group, Parameter

if TYPE_CHECKING:
    from cilm.data.outbreak import Outbreak

READING = Group("Reading the data")


@Parameter(name="*", group=READING)
@dataclass(frozen=True, kw_only=True)
class DataOptions:
    x: str | None = None
    """Column of east-west positions."""
    y: str | None = None
    """Column of north-south positions."""
    infected: str | None = None
    """Column of infection times."""
    onset: str | None = None
    """Column of the times when each case became infectious."""
    removed: str | None = None
    """Column of removal times, such as culls."""
    id: str | None = None
    """Column that names each individual."""
    never: Annotated[str | None, Parameter(allow_leading_hyphen=True)] = None
    """The value that stands for 'never' in the time columns, such as 0 or -1."""
    latent: int | None = None
    """Steps from infection to becoming infectious."""
    period: int | None = None
    """Steps for which a case stays infectious."""

    def read(self, file: str | Path) -> "Outbreak":
        from cilm.data.read import read_outbreak

        given = {field.name: getattr(self, field.name) for field in fields(DataOptions)}
        return read_outbreak(file, **{name: value for name, value in given.items() if value is not None})
