"""Which inputs are screened together, and whether each can be written back."""

import logging
from typing import NamedTuple

from obikmer.errors import UsageError
from obikmer.seqio.compression import compression_of
from obikmer.seqio.folders import FoundFile
from obikmer.seqio.formats import Malformed
from obikmer.seqio.samples import mates
from obikmer.seqio.samples.drafts import InputFile, look_inside, named, tell
from obikmer.seqio.samples.read_ids import looks_interleaved
from obikmer.seqio.sources import Source, concurrently
from obikmer.seqio.text import refusal


class ReadSet(NamedTuple):
    """One file, or the files of paired-end reads."""

    sources: tuple[Source, ...]
    interleaved: bool = False


def read_sets(found: list[FoundFile], *, interleaved: bool, paired: bool, by_names: bool) -> list[ReadSet]:
    sources = [file.source for file in found]
    if interleaved + paired + (not by_names) > 1:
        raise UsageError("Give only one of --interleaved, --paired and --group file.")
    if paired and len(sources) % 2:
        raise UsageError(f"--paired takes the files two by two, and there are {len(sources):,}.")
    concurrently(_check_writable, sources, any(source.is_remote for source in sources))
    if paired:
        return [ReadSet(pair) for pair in zip(sources[::2], sources[1::2], strict=True)]
    if interleaved or not by_names:
        return [ReadSet((source,), interleaved) for source in sources]
    groups = _by_names([InputFile(position, file) for position, file in enumerate(found)])
    return [ReadSet(tuple(file.source for file in group)) for group in groups]


def _check_writable(source: Source) -> None:
    """A pipe is checked when it is opened."""
    try:
        if not source.is_stream:
            compression_of(source.form())
    except Malformed as fault:
        raise refusal(source.name, fault) from None


def _by_names(files: list[InputFile]) -> list[list[InputFile]]:
    drafts = mates.find_mates(files)
    singles = [draft.files[0] for draft in drafts if len(draft.files) == 1]
    groups = [draft.files for draft in drafts if len(draft.files) > 1]
    # If these are out of step from the first read on, that is an error too, and no reason to part them.
    left = dict.fromkeys(singles)
    for one, other in mates.named_as_mates(singles):
        if one in left and other in left:
            groups.append([one, other])
            del left[one], left[other]
    tell([f"{named(group)} are screened together, as mates." for group in groups], logging.INFO, 2)
    look_inside(left)
    tell(
        [
            f"{file.source.name} seems to hold interleaved mates. To keep them together, use --interleaved."
            for file in left
            if looks_interleaved(file.reads)
        ]
    )
    return sorted([*groups, *([file] for file in left)], key=lambda group: group[0].position)
