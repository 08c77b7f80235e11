"""Reading the outbreak, for every command that takes a file of one."""

from pathlib import Path
from typing import TYPE_CHECKING

from cyclopts import Group

from cilm.cli.flags import Flags, flags_for
from cilm.options.reading import ReadingOptions

if TYPE_CHECKING:
    from cilm.data.outbreak import Outbreak
    from cilm.model.model import Model


@flags_for(ReadingOptions, heading=Group("Reading the data"))
class DataFlags(Flags):
    """The flags that say how to read an outbreak."""

    def read(self, file: str | Path, model: "Model | None" = None) -> "Outbreak":
        """Read an outbreak for a model, and raise its warnings."""
        from cilm.workflows.typed.outbreak import read_for

        return read_for(model, file, self.given())
