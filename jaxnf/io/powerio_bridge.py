"""The one call into powerio, which is imported only when a file needs it."""

import io
from typing import Any

from jaxnf.errors import InputError
from jaxnf.io.files import TextFile


def parse_with_powerio(text: str, format_name: str, source: TextFile) -> Any:
    """The network in `text`, which is `source` after tidying."""
    import powerio

    try:
        return powerio.parse(io.StringIO(text), format=format_name).value
    except powerio.PowerIOError as error:
        raise InputError(f"{source.path.name}: {error}. Correct the file.") from None
