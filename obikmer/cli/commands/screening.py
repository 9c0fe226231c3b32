"""The command that keeps or depletes reads. `compute` holds the options of `options.COMPUTE`."""

import logging
from typing import Any

import obikmer
from obikmer.cli import options as o
from obikmer.cli import reports

log = logging.getLogger(__name__)


def screen(
    index: o.Index,
    inputs: o.ReadInputs,
    output: o.ReadsFolder = "-",
    deplete: o.Deplete = False,
    sensitive: o.Sensitive = False,
    min_found: o.MinFound = 1,
    min_fraction: o.MatchFraction = 0.1,
    against: o.Against = None,
    interleaved: o.Interleaved = False,
    paired: o.Paired = False,
    group: o.ReadGroup = "pair",
    rest: o.RestFolder = None,
    summary: o.SummaryFile = None,
    keep_folders: o.KeepFolders = False,
    cache: o.Cache = None,
    cache_size: o.CacheSize = None,
    **compute: Any,
) -> None:
    """Keep the reads that match, or deplete them.

    Each input gives a file of the same name, format and compression. Mates stay together.
    """
    totals = obikmer.open(index, cache=cache, cache_size=cache_size).screen(
        inputs,
        output,
        deplete=deplete,
        sensitive=sensitive,
        min_found=min_found,
        min_fraction=min_fraction,
        against=against,
        interleaved=interleaved,
        paired=paired,
        group=group,
        rest=rest,
        summary=summary,
        keep_folders=keep_folders,
        **compute,
    )
    files = totals["files"]
    for file in files if len(files) > 1 else ():
        log.info("%s: %s", file["input"], _in_and_out(file))
    log.info("%s %s", "Depleted:" if deplete else "Screened:", _in_and_out(totals))


def _in_and_out(counts: dict[str, Any]) -> str:
    reads_in, reads_out = counts["reads_in"], counts["reads_out"]
    share, removed = reads_out / max(reads_in, 1), reads_in - reads_out
    return f"{reports.counted(reads_in, 'read')} in, {reads_out:,} out ({share:.1%}), {removed:,} removed."
