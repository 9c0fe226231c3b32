"""From the inputs of a command to its labelled samples."""

import contextlib
import itertools
import logging
import os
import posixpath
import re

from obikmer.errors import InputError, UsageError
from obikmer.remote import urls as locations
from obikmer.seqio.formats import Malformed, parse_name
from obikmer.seqio.inputs import expand, gather_sources
from obikmer.seqio.samples import MAX_SAMPLES, Sample
from obikmer.seqio.samples.labels import label_fault, label_of_file
from obikmer.seqio.samples.sheets import Row, pool_metadata, read_rows
from obikmer.seqio.sources import (
    Finder,
    Inputs,
    Location,
    Source,
    StorageOptions,
    concurrently,
    refuse_repeats,
)

log = logging.getLogger(__name__)

_MATE = re.compile(r"(?P<sample>.+)_(?P<r>R)?(?P<number>[12])(?(r)(?P<chunk>_001)?)", re.DOTALL)
_RENAME = "Name the samples in a sheet (--samples), or pool them with --label."


def gather_samples(
    inputs: Inputs | None,
    *,
    label: str | None = None,
    sheet: Location | None = None,
    storage_options: StorageOptions = None,
) -> list[Sample]:
    """The samples in the order given: one per file or pair of mates, one called `label`, or a sheet's."""
    if sheet is not None:
        if inputs or label is not None:
            raise UsageError("A sample sheet names every sample and file: give no other input and no label.")
        samples = _from_sheet(sheet, Finder(storage_options))
    elif label is not None:
        if fault := label_fault(label):
            raise UsageError(f"--label: {fault}.")
        samples = [Sample(label, tuple(gather_sources(inputs or [], storage_options)))]
    else:
        samples = _from_names(gather_sources(inputs or [], storage_options))
    for sample in samples:
        refuse_repeats(sample.sources, f"for sample {sample.label!r}, and would be counted twice")
    return samples


def _from_names(sources: list[Source]) -> list[Sample]:
    stems = [label_of_file(source.file_name) for source in sources]
    pairs = _find_mates(sources, stems)
    seconds = {second for _, second in pairs.values()}
    samples: dict[str, Sample] = {}
    for i, source in enumerate(sources):
        if i in seconds:
            continue
        if i in pairs:
            sample = Sample(pairs[i][0], (source, sources[pairs[i][1]]))
        else:
            sample = Sample(stems[i], (source,))
        if fault := label_fault(sample.label):
            raise InputError(f"{source.name}: {fault}. {_RENAME}")
        if (other := samples.setdefault(sample.label, sample)) is not sample:
            refuse_repeats([other.sources[0], source], f"so two samples would be labelled {sample.label!r}")
            names = f"{other.sources[0].name} and {source.name}"
            raise InputError(f"{names}: two samples would be labelled {sample.label!r}. {_RENAME}")
    if len(samples) > MAX_SAMPLES:
        raise InputError(f"The inputs make {len(samples):,} samples; the limit is {MAX_SAMPLES:,}.")
    return list(samples.values())


def _find_mates(sources: list[Source], stems: list[str]) -> dict[int, tuple[str, int]]:
    """For each pair of FASTQ mates, by the index of the one given first: its label and the other's index."""
    groups: dict[tuple[str, ...], list[int]] = {}
    for i, stem in enumerate(stems):
        if mate := _MATE.fullmatch(stem):
            groups.setdefault(mate.group("sample", "r", "chunk"), []).append(i)
    named = [(key, g) for key, g in groups.items() if len(g) == 2 and stems[g[0]] != stems[g[1]]]
    remote = any(source.is_remote for source in sources)
    is_fastq = concurrently(lambda pair: all(_is_fastq(sources[i]) for i in pair[1]), named, remote)
    pairs, all_stems = {}, set(stems)
    for (label, r, _), (first, second) in itertools.compress(named, is_fastq):
        pairs[first] = (label, second)
        if not r and f"{label}_3" in all_stems:
            log.warning("%s_1 and %s_2 are taken for mates, but not %s_3. %s", label, label, label, _RENAME)
    return pairs


def _is_fastq(source: Source) -> bool:
    by_name = parse_name(source.file_name).format
    if by_name == "FASTQ" or source.is_stream:
        return by_name in ("FASTQ", None)
    with contextlib.suppress(Malformed):  # reading it will say why
        return source.layout().format == "FASTQ"
    return False


def _from_sheet(location: Location, finder: Finder) -> list[Sample]:
    sheet = finder.locate(location)

    def sources_of(row: Row) -> list[Source]:
        try:
            return [source for path in row.paths for source in expand(finder, _resolve(path, sheet))]
        except InputError as error:
            raise InputError(f"{sheet.name}, line {row.line:,}: {error}") from None

    rows = read_rows(sheet, need_paths=True)
    remote = sheet.is_remote or any(locations.scheme(path) for row in rows for path in row.paths)
    pooled: dict[str, list[Source]] = {}
    for row, sources in zip(rows, concurrently(sources_of, rows, remote), strict=True):
        pooled.setdefault(row.label, []).extend(sources)
    streams = [source for sources in [[sheet], *pooled.values()] for source in sources if source.is_stream]
    refuse_repeats(streams, "but a pipe can be read only once")
    metadata = pool_metadata(rows, sheet.name)
    return [Sample(label, tuple(sources), metadata[label]) for label, sources in pooled.items()]


def _resolve(path: str, sheet: Source) -> str:
    """Where a sheet's path leads. One written on Windows may have backslashes."""
    if locations.scheme(path) or path == "-":
        return path
    if sheet.is_remote and not os.path.isabs(path):
        server, key = re.split(r"(?<=[^/:])/", sheet.entry.location.partition("?")[0], maxsplit=1)
        key = posixpath.join(posixpath.dirname(key), path.replace("\\", "/"))
        return f"{server}/{posixpath.normpath(key)}"
    folder = "" if sheet.is_stream else os.path.dirname(sheet.name)
    literal = os.path.join(folder, os.path.expanduser(path))
    return literal.replace("\\", "/") if "\\" in path and not os.path.lexists(literal) else literal
