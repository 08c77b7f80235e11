"""What the page says when something that the user asked for raises an error."""

import logging

from cilm.project.concerns import Concern, concern_of, concerns_of, unexpected
from cilm.runtime.errors import InputError


def concerns_about(error: Exception) -> tuple[Concern, ...]:
    """Any error as concerns, so that it never ends the page's session. An unforeseen one is logged too."""
    if isinstance(error, OSError):
        error = InputError(
            f"The project's folder could not be used: {error.strerror or error}.",
            "Check that it is still there, that no other program has its files open, and that the disk has room.",
            code="cannot-write",
        )
    if isinstance(error, InputError):
        return tuple(concerns_of(error))
    logging.getLogger(__name__).error("The app met a fault.", exc_info=error)
    return (concern_of(unexpected(error), {}),)
