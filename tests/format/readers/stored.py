"""The manifest, packs and pack sets of docs/reference/storage.md, and the spectra, which every layout has."""

import json
from pathlib import Path

import xxhash
import zarr

from .conventions import as_bytes


class Stored:
    """An index in a folder. `packs` has the checked pieces of each pack, as tuples of words.

    `sets` has those of each partition of each pack set, and `features` names the rarer things met so far.
    """

    def __init__(self, folder):
        self._folder, self._root = Path(folder), zarr.open_group(folder, mode="r")
        document = (self._folder / "zarr.json").read_bytes()
        assert xxhash.xxh3_64_hexdigest(document[:-37]) == self._root.attrs["obikmer_xxh3"]
        manifest = self._root.attrs["obikmer"]
        self.version, self.content = manifest["format_version"], manifest["content"]
        self.layout = self.content["layout"] if self.version > 1 else "mphf"
        assert self.version == (1 if self.layout == "mphf" and self.content["k"] <= 31 else 2)
        assert ("layout" in self.content) == ("sets" in manifest) == (self.version > 1)

        self.labels = [sample["label"] for sample in self.content["samples"]]
        n_samples = len(self.labels)
        self.n_columns = {"counts": n_samples, "presence": n_samples, "set": 0}[self.content["payload"]]
        self.features, self.packs = set(), {}
        for entry in manifest["packs"]:
            self._pack(*entry)
        self.sets = {pack_set["name"]: self._set(pack_set) for pack_set in manifest.get("sets", [])}

    def _pack(self, path, size, n, checksum):
        if path in self.packs:
            return self.packs[path]
        words = self._root[path][:]
        directory = words[-(3 * n + 1) :]
        assert (words.nbytes, xxhash.xxh3_64_hexdigest(directory.tobytes())) == (size, checksum)
        assert xxhash.xxh3_64_intdigest((self._folder / path / "zarr.json").read_bytes()) == directory[-1]
        pieces, end = [], 0
        for start, length, own_checksum in directory[:-1].reshape(n, 3).tolist():
            assert start == end
            end += length
            pieces.append(tuple(words[start:end].tolist()))
            assert xxhash.xxh3_64_intdigest(as_bytes(pieces[-1])) == own_checksum
        assert end == len(words) - len(directory)
        self.packs[path] = pieces
        return pieces

    def _set(self, pack_set):
        rows, table = pack_set["packs"], pack_set["table"]
        assert (not rows) == (table is not None) == (pack_set["partitions"] > 64)
        if table:
            pages = [json.loads(as_bytes(piece)) for piece in self._pack(*table)]
            assert all(len(page) == 256 for page in pages[:-1])
            rows = [row for page in pages for row in page]
        assert len(rows) == pack_set["partitions"] == 2 ** self.content["partition_bits"]
        sizes = {path: size for path, size, *_ in rows}
        assert pack_set["size"] == sum(sizes.values()) + (table[1] if table else 0)
        assert {path.split("/")[0] for path in sizes} <= set(pack_set["folders"])
        joined = "joined" if len(sizes) < len(rows) else "whole"
        self.features.add(f"{joined} packs, {'in a table' if table else 'listed'}")
        return [self._pack(*entry)[first : first + length] for *entry, first, length in rows]

    def pieces(self, paths):
        return [piece for path in paths for piece in self.packs[path]]

    def spectra(self):
        return {
            label: dict(zip(piece[: len(piece) // 2], piece[len(piece) // 2 :], strict=True))
            for label, piece in zip(self.labels, self.pieces(self.content["spectra"]), strict=True)
        }
