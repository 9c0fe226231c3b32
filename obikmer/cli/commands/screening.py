"""The command that keeps or depletes reads. `compute` holds the options of `options.COMPUTE`."""

import logging
from typing import Any, Literal

import obikmer
from obikmer.cli import options as o
from obikmer.runtime.watching.display import count_text

log = logging.getLogger(__name__)


class _Screening(o.OptionGroup):
    deplete: bool = o.member("--deplete", None, "Keep the reads that do not match.", default=False)
    sensitive: bool = o.member(
        "--sensitive",
        None,
        "Match noisy reads too, as host depletion must. It replaces the next two.",
        default=False,
    )
    min_found: int = o.member("--min-found", "N", "A match has at least this many k-mers found.", default=1)
    min_fraction: float = o.member(
        "--min-fraction", "X", "A match has at least this share of its k-mers found.", default=0.1
    )
    against: list[str] | None = o.member(
        "--against", "SAMPLES", "Count only what these samples hold. Repeatable."
    )
    interleaved: bool = o.member("--interleaved", None, "Each read is followed by its mate.", default=False)
    paired: bool = o.member(
        "--paired", None, "The inputs are mates two by two, whatever their names.", default=False
    )
    group: Literal["pair", "file"] = o.member(
        "--group", None, "pair finds mates by their names; file screens each alone.", default="pair"
    )
    rest: str | None = o.member("--rest", "FOLDER", "Also write the other reads, here.")
    summary: str | None = o.member(
        "--summary", "FILE", "Write a TSV of each input's reads and bases, in and out."
    )
    keep_folders: bool = o.member(
        "--keep-folders", None, "Outputs keep their paths below the folder given.", default=False
    )


def screen(
    index: o.Index,
    inputs: o.ReadInputs,
    output: o.ReadsFolder = "-",
    *,
    screening: _Screening,
    caching: o.Caching,
    **compute: Any,
) -> None:
    """Keep the reads that match, or deplete them.

    Each input gives a file of the same name, format and compression. Mates stay together.
    """
    totals = obikmer.open(index, **caching).screen(inputs, output, **screening, **compute)
    files = totals["files"]
    for file in files if len(files) > 1 else ():
        log.info("%s: %s", file["input"], _in_and_out(file))
    log.info("%s %s", "Depleted:" if screening["deplete"] else "Screened:", _in_and_out(totals))


def _in_and_out(counts: dict[str, Any]) -> str:
    reads_in, reads_out = counts["reads_in"], counts["reads_out"]
    share, removed = reads_out / max(reads_in, 1), reads_in - reads_out
    return f"{count_text(reads_in, 'read')} in, {reads_out:,} out ({share:.1%}), {removed:,} removed."
