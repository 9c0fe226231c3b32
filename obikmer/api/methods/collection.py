"""Keeping a collection over the years: taking samples out, its history, and a version to cite."""

from __future__ import annotations

from typing import Any, Self, Unpack

from obikmer.api.state import IndexState
from obikmer.index.naming import Names
from obikmer.index.reader import IndexReader
from obikmer.runtime.resources import ComputeOptions, check_options


class CollectionVerbs(IndexState):
    """The methods of `Index` that remove, trace and identify what it holds."""

    def remove(self, samples: Names, **compute: Unpack[ComputeOptions]) -> Self:
        """Take samples out, with all that names them and the k-mers that were theirs alone.

        The index is written again as one layer, as by `compact`.

        Args:
            samples: Labels, or KEY=VALUE, KEY=A|B or KEY!=VALUE, alone or in a list.
            **compute: Where to compute and within what limits: see `ComputeOptions`.

        Returns:
            This object, now on the new state.

        Example:
            >>> obikmer.open("study.idx").remove("site=gut").labels
            ['soil1']
        """
        from obikmer.pipeline.remove import remove_samples

        base, target = self._in_place("remove", compute)
        self._reader, self.summary = remove_samples(base, samples, target)
        return self

    def log(self) -> list[dict[str, Any]]:
        """The commits up to the latest state, oldest first, as `log --json` prints them.

        Returns:
            For each: its `time`, `command` and `version` of obikmer; the `samples` that it touched, their
            `inputs` with `name` and `size`, any that it `renamed`, and the `n_samples` that it left.

        Example:
            >>> [commit["command"] for commit in obikmer.open("study.idx").log()]
            ['build', 'annotate']
        """
        from obikmer.index.history import commits

        return commits(IndexReader(self._reader.store))

    def digest(self, **compute: Unpack[ComputeOptions]) -> str:
        """One line that identifies the content: k, the entropy settings, the labels and all values.

        It does not depend on the order of the samples, their metadata or the way of storing.

        Args:
            **compute: Where to compute and within what limits: see `ComputeOptions`.

        Example:
            >>> index = obikmer.open("study.idx")
            >>> index.digest() == index.compact(layout="mphf").digest()
            True
        """
        from obikmer.pipeline.digest import content_sums, digest_of

        return digest_of(self._reader.catalog, content_sums(self._reader, compute))

    def freeze(self, *, undo: bool = False, **compute: Unpack[ComputeOptions]) -> Self:
        """Record the digest, which `info` shows and `verify` checks. Every change is then refused.

        Args:
            undo: Allow changes again.
            **compute: Where to compute and within what limits: see `ComputeOptions`.

        Returns:
            This object, now on the new state.

        Example:
            >>> index = obikmer.open("study.idx").freeze()
            >>> index.info()["frozen"]["digest"] == index.digest()
            True
        """
        from obikmer.pipeline.freeze import freeze, thaw

        check_options(compute)
        latest = IndexReader(self._reader.store)
        self._reader, self.summary = thaw(latest) if undo else freeze(latest, compute), None
        return self
