"""The kinds of arguments that the public functions share."""

import contextlib
import os
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, BinaryIO, TypeAlias

from obikmer.api.output import result_file

if TYPE_CHECKING:
    from obikmer.index.reader import Spectrum

Location: TypeAlias = str | os.PathLike[str]
Inputs: TypeAlias = Location | Iterable[Location]
Output: TypeAlias = Location | BinaryIO
StorageOptions: TypeAlias = Mapping[str, Any] | None


@contextlib.contextmanager
def opened(file: Output) -> Iterator[BinaryIO]:
    """A binary file as it is, or else a path, which gets the result only if that is complete."""
    if isinstance(file, str | os.PathLike):
        with result_file(os.fspath(file), []) as stream:
            yield stream
    else:
        yield file


def histogram(ntcard: Location | None, k: int) -> "Spectrum | None":
    from obikmer.analysis.ntcard import read_ntcard
    from obikmer.index.reader import Spectrum

    return None if ntcard is None else Spectrum(*read_ntcard(ntcard, k)[2:])
