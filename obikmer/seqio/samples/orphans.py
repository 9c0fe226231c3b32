"""Joining the files of reads that lost their mates to the pairs that they came from."""

import logging
from collections import defaultdict

from obikmer.seqio.samples import names
from obikmer.seqio.samples.drafts import DraftSample, look_inside, named, tell
from obikmer.seqio.samples.read_ids import Agreement, agreement


def join_orphans(drafts: list[DraftSample]) -> list[DraftSample]:
    """The drafts that remain once orphans have joined their pairs. Only confirmed mates take orphans."""
    pairs = _PairsByName([draft for draft in drafts if _are_mates(draft)])
    candidates = [
        (draft, pair)
        for draft in drafts
        if not _are_mates(draft) or agreement(draft.files[0].reads, draft.files[1].reads) == Agreement.PLAIN
        if draft.files[0].may_be_reads and (pair := pairs.pair_of(draft))
    ]
    look_inside(file for draft, _ in candidates for file in draft.files)
    with_orphans = {pair for _, pair in candidates}
    joined, notes, warnings = set(), [], []
    for draft, pair in candidates:
        first = draft.files[0]
        verdict = agreement(first.reads, pair.files[0].reads)
        says_orphans = first.stem not in (pair.label, pair.label + (pair.after or ""))
        # With the ids of the pairs, it is an interleaved, joined or merged copy of them.
        is_copy = verdict in (Agreement.MATES, Agreement.EQUAL, Agreement.SAME_MATE) or (
            verdict == Agreement.PLAIN and not says_orphans
        )
        if is_copy or draft in with_orphans or not all(file.reads.is_fastq for file in draft.files):
            continue
        pair.orphans.append(draft)
        joined.add(draft)
        message = f"{named(draft.files)}: taken for the orphans of {named(pair.files)}"
        if first.reads.ids and first.reads.sequencing != pair.files[0].reads.sequencing:
            warnings.append(f"{message}, but the ids are of another run. To keep them apart, use a sheet.")
        else:
            notes.append(f"{message}.")
    tell(notes, logging.INFO, 2)
    tell(warnings)
    return [draft for draft in drafts if draft not in joined]


def _are_mates(draft: DraftSample) -> bool:
    return len(draft.files) > 1 and not draft.doubt


class _PairsByName:
    def __init__(self, pairs: list[DraftSample]) -> None:
        self._by_label: dict[tuple[str, str], list[DraftSample]] = defaultdict(list)
        self._by_stem = {(file.folder, file.stem): pair for pair in pairs for file in pair.files}
        for pair in pairs:
            for label in {pair.label, names.without_paired(pair.label), pair.label + (pair.after or "")}:
                self._by_label[pair.files[0].folder, label].append(pair)

    def pair_of(self, draft: DraftSample) -> DraftSample | None:
        """The one pair whose orphans these files would be, by their name."""
        folder, stem = draft.files[0].folder, draft.files[0].stem
        if (paired := names.as_paired(stem)) != stem and (pair := self._by_stem.get((folder, paired))):
            return pair
        for label, further in [(stem, set()), *names.labels_of_pairs(stem)]:
            fitting = [
                pair
                for pair in self._by_label.get((folder, label), ())
                if pair is not draft and further <= set(names.words(pair.after or ""))
            ]
            if len(fitting) > 1:  # raw and trimmed, say
                own = set(names.words(stem))
                fitting = [pair for pair in fitting if own >= set(names.words(pair.after or ""))]
                fitting.sort(key=lambda pair: -len(pair.after or ""))
            if fitting:
                return fitting[0]
        return None
