"""The sequence files of a folder."""

import itertools
import logging
import re

from obikmer.errors import InputError
from obikmer.seqio.formats import Malformed, NotSequences, parse_name
from obikmer.seqio.sources import Source, concurrently
from obikmer.seqio.text import refusal

log = logging.getLogger(__name__)

_SKIPPED_SHOWN = 50
# Skipped in a folder without a look inside, since some of them do start like FASTA or FASTQ.
_COMPANION = re.compile(
    r"\..*|.*\.(fai|gzi|dict|md5(sum)?|sha\d+(sum)?|md|html?|json|pdf|qual|faa|gpff|part|crdownload)(\.gz)?"
    r"|(readme|licen[cs]e|(md5|sha\d+|check)sums?)([._-](?!.*\.(fa|fasta|fna|fq|fastq)\b).*)?",
    re.IGNORECASE | re.DOTALL,
)


def sequence_files(folder: Source) -> list[Source]:
    files = list(folder.contents().values())
    wanted = concurrently(_holds_sequences, files, folder.is_remote)
    skipped = [f.file_name + "/" * f.entry.is_folder for f, w in zip(files, wanted, strict=True) if not w]
    more = f" and {len(skipped) - _SKIPPED_SHOWN:,} more" if len(skipped) > _SKIPPED_SHOWN else ""
    listing = ", ".join(skipped[:_SKIPPED_SHOWN]) + more
    if not any(wanted):
        content = f"It holds only {listing}." if skipped else "It is empty."
        raise InputError(f"{folder.name}: no FASTA, FASTQ or GenBank file is directly in it. {content}")
    if skipped:
        log.warning("%s: skipped, as not nucleotide sequence files: %s", folder.name, listing)
    return list(itertools.compress(files, wanted))


def _holds_sequences(source: Source) -> bool:
    if source.entry.is_folder or _COMPANION.fullmatch(source.file_name):
        return False
    if parse_name(source.file_name).format:  # if it is not what its name says, reading will refuse it
        if not source.entry.identity:
            raise InputError(f"{source.name}: this is a link to a file that does not exist.")
        return True
    try:
        return bool(source.size) and source.layout().format is not None
    except NotSequences:
        return False
    except Malformed as fault:
        raise refusal(source.name, fault) from None
