"""Keeping or depleting the reads that match an index."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, Unpack

from obikmer.api.arguments import Inputs, Output
from obikmer.api.state import IndexState
from obikmer.errors import UsageError
from obikmer.index.settings import one_of
from obikmer.runtime.resources import ComputeOptions, check_options

if TYPE_CHECKING:
    from obikmer.index.naming import Names


class ScreenVerbs(IndexState):
    """The method of `Index` that sorts reads by it."""

    def screen(
        self,
        inputs: Inputs,
        output: Output,
        *,
        deplete: bool = False,
        min_found: int = 1,
        min_fraction: float = 0.1,
        against: Names | None = None,
        interleaved: bool = False,
        paired: bool = False,
        group: Literal["pair", "file"] = "pair",
        **compute: Unpack[ComputeOptions],
    ) -> dict[str, Any]:
        """Write the reads that match, or those that do not, byte for byte and in order.

        Mates are judged by their sums, and stay together.

        Args:
            inputs: FASTQ, FASTA or GenBank files, folders of them or URLs.
            output: A folder or URL, where each input gives a file of its name, format and compression. For
                one input, also a file opened with "wb".
            deplete: Keep the reads that do not match.
            min_found: A read that matches has at least this many k-mers found.
            min_fraction: They are also at least this share of its k-mers.
            against: Count only what these samples hold: labels, KEY=VALUE or KEY!=VALUE.
            interleaved: In each input, every read is followed by its mate.
            paired: The inputs are mates two by two, whatever their names.
            group: "pair" finds the files of mates as `build` does. "file" screens each alone.
            **compute: Where to compute and within what limits: see `ComputeOptions`.

        Returns:
            `reads_in` and `reads_out`, and in `files` the same for each `input`.

        Example:
            >>> summary = obikmer.open("study.idx").screen("genes.fa", "novel/", deplete=True)
            >>> summary["reads_in"], summary["reads_out"]
            (2, 1)
        """
        from obikmer.api.methods.screen_outputs import outputs_at
        from obikmer.index.layers.searcher import ALL_SAMPLES
        from obikmer.index.naming import name_list, named_samples
        from obikmer.pipeline.screen.classifier import Thresholds
        from obikmer.pipeline.screen.inputs import read_sets
        from obikmer.pipeline.screen.run import ScreenSink, screen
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
        sink = ScreenSink(self._reader, Thresholds(min_found, min_fraction, bool(deplete)), samples)
        by_names = one_of("--group", group, ("pair", "file")) == "pair"
        found = find_files(inputs, self._storage_options)
        sets = read_sets(found, interleaved=interleaved, paired=paired, by_names=by_names)
        sources = [source for read_set in sets for source in read_set.sources]
        with outputs_at(output, sources, self.url, self._storage_options) as open_output:
            counts = screen(self._reader, sink, sets, open_output, compute)
        return {
            "reads_in": sum(count.reads_in for count in counts),
            "reads_out": sum(count.reads_out for count in counts),
            "files": [{"input": s.name} | count._asdict() for s, count in zip(sources, counts, strict=True)],
        }
