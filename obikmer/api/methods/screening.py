"""Keeping or depleting the reads that match an index."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any, Literal, Unpack

from obikmer.api.arguments import Inputs, Output
from obikmer.api.state import IndexState
from obikmer.errors import UsageError
from obikmer.index.naming import Names, name_list, named_samples
from obikmer.index.settings import one_of
from obikmer.runtime.resources import ComputeOptions, check_options


class ScreenVerbs(IndexState):
    """The method of `Index` that sorts reads by it."""

    def screen(
        self,
        inputs: Inputs,
        output: Output,
        *,
        deplete: bool = False,
        sensitive: bool = False,
        min_found: int = 1,
        min_fraction: float = 0.1,
        against: Names | None = None,
        interleaved: bool = False,
        paired: bool = False,
        group: Literal["pair", "file"] = "pair",
        rest: Output | None = None,
        summary: Output | None = None,
        keep_folders: bool = False,
        **compute: Unpack[ComputeOptions],
    ) -> dict[str, Any]:
        """Write the reads that match, or those that do not, byte for byte and in order.

        Mates are judged by their sums, and stay together.

        Args:
            inputs: FASTQ, FASTA or GenBank files, folders of them or URLs.
            output: A folder or URL, where each input gives a file of its name, format and compression. For
                one input, also a file opened with "wb".
            deplete: Keep the reads that do not match.
            sensitive: Match noisy reads too, as host depletion must. It replaces the next two.
            min_found: A read that matches has at least this many k-mers found.
            min_fraction: They are also at least this share of its k-mers.
            against: Count only what these samples hold: labels, KEY=VALUE or KEY!=VALUE.
            interleaved: In each input, every read is followed by its mate.
            paired: The inputs are mates two by two, whatever their names.
            group: "pair" finds the files of mates as `build` does. "file" screens each alone.
            rest: Another folder or URL, for the reads that `output` does not get.
            summary: A file for a TSV of each input's reads and bases, in and out.
            keep_folders: Outputs keep their paths below the folder that was given.
            **compute: Where to compute and within what limits: see `ComputeOptions`.

        Returns:
            `reads_in`, `reads_out`, `bases_in` and `bases_out`, and in `files` the same for each `input`.

        Example:
            >>> summary = obikmer.open("study.idx").screen("genes.fa", "novel/", deplete=True)
            >>> summary["reads_in"], summary["reads_out"]
            (2, 1)
        """
        from obikmer.api.methods.screen_outputs import ScreenOutputs, as_table
        from obikmer.index.layers.searcher import ALL_SAMPLES
        from obikmer.pipeline.screen.classifier import Thresholds
        from obikmer.pipeline.screen.inputs import read_sets
        from obikmer.pipeline.screen.run import Screened, screen
        from obikmer.pipeline.screen.sink import ScreenSink
        from obikmer.runtime.watching.journal import MOST_LISTED
        from obikmer.runtime.watching.watch import watching
        from obikmer.seqio.inputs import find_files

        check_options(compute)
        samples = ALL_SAMPLES
        if against := name_list(against):
            if self.payload == "set":
                raise UsageError(
                    "A set does not record which samples hold a k-mer, so it takes no --against."
                )
            samples = named_samples(self._reader.catalog, "--against", against).astype("uint8")
            if not samples.any():
                raise UsageError("--against leaves no sample.")
        thresholds = Thresholds.of(min_found, min_fraction, sensitive=sensitive)
        sink = ScreenSink(
            self._reader, thresholds, samples, deplete=bool(deplete), writes_rest=rest is not None
        )
        by_names = one_of("--group", group, ("pair", "file")) == "pair"
        with watching(compute, "screen") as watch, ExitStack() as stack:
            found = find_files(inputs, self._storage_options)
            sets = read_sets(found, interleaved=interleaved, paired=paired, by_names=by_names)
            sources = [source for read_set in sets for source in read_set.sources]
            watch.journal.add_inputs(sources)
            outputs = ScreenOutputs(found, self.url, self._storage_options, keep_folders=bool(keep_folders))
            folders = [outputs.at(output, "-o"), *([] if rest is None else [outputs.at(rest, "--rest")])]
            openers = [stack.enter_context(folder) for folder in folders]
            if summary is not None:
                outputs.take("--summary", summary)
                table = stack.enter_context(self._opened(summary, *(s.entry.location for s in sources)))
            counts = screen(self._reader, sink, sets, openers, compute)
            files = [{"input": s.name} | count._asdict() for s, count in zip(sources, counts, strict=True)]
            if summary is not None:
                table.write(as_table(files))
            totals = Screened(*map(sum, zip(*counts, strict=True)))._asdict()
            watch.journal.result = totals | {"files": files[:MOST_LISTED]}
        return totals | {"files": files}
