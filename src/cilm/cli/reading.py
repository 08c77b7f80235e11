"""Reading the outbreak, for every command that takes a file of one."""

from pathlib import Path
from typing import TYPE_CHECKING

from cyclopts import Group

from cilm.cli.flags import Flags, flags_for
from cilm.options.reading import ReadingOptions
from cilm.runtime.files import check_writable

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

    def check_out(self, out: Path, file: str | Path | None, model: Flags | None = None) -> None:
        """Refuse an output that cannot be written, or that is one of the files that these flags or a model's read."""
        for source in (file, *self.files(), *(model.files() if model else ())):
            check_writable(out, keep=source)
