"""Reading an outbreak from files or DataFrames."""

from cilm.data.outbreak import Outbreak
from cilm.options.declaration import takes
from cilm.options.reading import ReadingOptions
from cilm.reading.request import Request
from cilm.reading.settle import read_or_list_faults
from cilm.runtime.errors import warn
from cilm.runtime.process_wide import restoring_warnings


@takes(ReadingOptions)
def read_outbreak(options: ReadingOptions) -> Outbreak:
    """Read an outbreak from a table, a workbook or a GIS layer, or from a DataFrame or GeoDataFrame.

    Columns with obvious names need not be named, and the name "none" stops one from being guessed.
    All columns stay available as covariates. Anything ambiguous raises one `InputError`, which lists all that
    needs settling, and whose `fix` has the arguments that would probably settle it. Anything that was
    skipped, rounded or converted raises a `CilmWarning` and is kept in `Outbreak.warnings`.

    >>> import cilm
    >>> table = cilm.example("farms").table
    >>> outbreak = cilm.read_outbreak(table, detected="detected", removed="culled", latent=2)
    >>> len(outbreak)
    1200

    Args:
        source: A path, an open file or a DataFrame.
    """
    with restoring_warnings():
        outbreak = read_or_list_faults(Request.of(options))
    warn(outbreak.notices, wrappers=1)
    return outbreak
