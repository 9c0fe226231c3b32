"""The manifest: the attributes of the root Zarr group, which name everything that is live in an index."""

from __future__ import annotations

import functools
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from obikmer.errors import ConflictError, DamagedIndexError, StoreError
from obikmer.store.arrays import DOCUMENT, GROUP_DOCUMENT, document_path, groups_above, objects_of
from obikmer.store.store import Store, concurrently, digest

FORMAT_VERSION = 2
"""The newest format that can be read."""
MANIFEST = DOCUMENT
FROZEN_COPY = f"frozen/{DOCUMENT}"
MAX_MANIFEST_BYTES = 256 << 20

_HEAD = b'{"zarr_format":3,"node_type":"group","attributes":{"obikmer":'
_SEAL = re.compile(rb',"obikmer_xxh3":"([0-9a-f]{16})"\}\}\n')
_SEAL_BYTES = 37
_LOG = re.compile(r"[^/]+/log_(\d+)")
_VERSION = re.compile(rb'"format_version":\s*(\d{1,9})')


class PackRef(NamedTuple):
    """What a reader needs to find and check a pack."""

    path: str
    size: int
    """Bytes in its chunk, directory included."""
    pieces: int
    checksum: str
    """The `digest` of its directory."""


class PartitionRef(NamedTuple):
    """A pack's entry, and which of its pieces are those of one partition."""

    path: str
    size: int
    pieces: int
    checksum: str
    first: int
    length: int

    @property
    def pack(self) -> PackRef:
        return PackRef(self.path, self.size, self.pieces, self.checksum)


class SetRef(NamedTuple):
    """What a reader needs to find the pieces of each partition in a set of packs."""

    name: str
    partitions: int
    size: int
    """Bytes in its packs and its table."""
    folders: tuple[str, ...]
    """The attempts that wrote its packs."""
    packs: tuple[PartitionRef, ...]
    """Empty if it has a table."""
    table: PackRef | None

    @property
    def named(self) -> tuple[PackRef, ...]:
        """The packs that the manifest itself names."""
        return tuple(row.pack for row in self.packs) if self.table is None else (self.table,)

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> SetRef:
        packs = tuple(PartitionRef(*row) for row in fields["packs"])
        table = fields["table"] and PackRef(*fields["table"])
        return cls(fields["name"], fields["partitions"], fields["size"], (*fields["folders"],), packs, table)


class FrozenMark(NamedTuple):
    """The digest of the content of a frozen index, and when it was frozen."""

    digest: str
    time: str


@dataclass(frozen=True)
class Manifest:
    """One committed state of an index."""

    content: dict[str, Any]
    packs: dict[str, PackRef]
    history: tuple[str, ...]
    """The attempts that made the latest commits, this one last."""
    generation: int
    identity: str
    """The `digest` of the stored document. No two commits share one."""
    size: int
    version: int
    sets: dict[str, SetRef]
    """Their packs are not among `packs`. Format 1 has none."""
    log: tuple[PackRef, ...] = ()
    """The packs of the log, oldest first. They are stored among `packs`, so older releases spare them."""
    frozen: FrozenMark | None = None

    @functools.cached_property
    def data_identity(self) -> str:
        """The same for commits between which only the manifest and the log were written."""
        return digest(json.dumps(self.stored).encode())

    @property
    def stored(self) -> list[PackRef | SetRef]:
        """All that is live but the log, as a commit takes it."""
        return [*self.packs.values(), *self.sets.values()]

    @property
    def pack_bytes(self) -> int:
        """The size of all packs, in sets or not."""
        return sum(ref.size for ref in self.stored)

    def named_packs(self) -> list[str]:
        """Return the paths of the live packs, except those that only the table of a set names."""
        in_sets = (pack for ref in self.sets.values() for pack in ref.named)
        return [*self.packs, *(pack.path for pack in (*in_sets, *self.log))]

    def groups(self) -> set[str]:
        """Return the groups that lead to `named_packs` and to the folders of sets."""
        return groups_above(self.named_packs()).union(*(ref.folders for ref in self.sets.values()))

    def objects(self) -> set[str]:
        """Return the path of the manifest, and those of the objects of `named_packs`."""
        return {MANIFEST, *objects_of(self.named_packs()), *([FROZEN_COPY] if self.frozen else [])}


def encode_manifest(
    content: Mapping[str, Any],
    stored: Sequence[PackRef | SetRef],
    generation: int,
    history: Iterable[str],
    version: int,
    frozen: FrozenMark | None = None,
) -> bytes:
    """Return the root document, which ends in the checksum of all that comes before."""
    body = {
        "format_version": version,
        "generation": generation,
        "history": list(history),
        "content": content,
        "packs": sorted(ref for ref in stored if isinstance(ref, PackRef)),
    }
    sets = [ref._asdict() for ref in stored if isinstance(ref, SetRef)]
    if version > 1:
        body["sets"] = sets
    elif sets:
        raise ValueError("format 1 has no pack sets")
    if frozen:
        body["frozen"] = frozen._asdict()
    text = _HEAD + json.dumps(body, separators=(",", ":"), allow_nan=False).encode()
    if len(text) + _SEAL_BYTES > MAX_MANIFEST_BYTES:
        raise StoreError(
            f"The manifest would take {len(text):,} bytes, and the limit is {MAX_MANIFEST_BYTES >> 20} MiB. "
            "Compact the index, or give its samples less metadata."
        )
    return text + b',"obikmer_xxh3":"%s"}}\n' % digest(text).encode()


def log_name(generation: int) -> str:
    """Return the name, within its attempt, of the pack of the log that a commit writes."""
    return f"log_{generation}"


def looks_like_manifest(raw: bytes) -> bool:
    """Say whether obikmer wrote this document, judging by either end, since the other may be damaged."""
    return raw.startswith(_HEAD) or b',"obikmer_xxh3":"' in raw[-2 * _SEAL_BYTES :]


def read_root(store: Store) -> bytes | None:
    """Return the root document unchecked, or None if there is none."""
    raw = store.read_if_present(MANIFEST, MAX_MANIFEST_BYTES + 1)
    if raw is not None and len(raw) > MAX_MANIFEST_BYTES:
        raise DamagedIndexError(
            f"{store.describe(MANIFEST)}: the file is larger than the {MAX_MANIFEST_BYTES >> 20} MiB "
            "that a manifest may take."
        )
    return raw


def decode_manifest(store: Store, raw: bytes) -> Manifest:
    """Check and parse the root document of `store`."""
    where = store.describe(MANIFEST)
    seal = _SEAL.fullmatch(raw[-_SEAL_BYTES:])
    intact = seal is not None and seal[1].decode() == digest(memoryview(raw)[:-_SEAL_BYTES])
    stated = _VERSION.search(raw[:256]) if b'"obikmer"' in raw[:256] else None
    if stated and int(stated[1]) > FORMAT_VERSION:
        newer = (
            f"has format version {int(stated[1])}, and this obikmer reads up to version {FORMAT_VERSION}. "
            "Upgrade obikmer."
        )
        if intact:
            raise StoreError(f"{store.name}: the index {newer}")
        raise DamagedIndexError(f"{where}: either the manifest is damaged, or the index {newer}")
    if not intact:
        if stated or looks_like_manifest(raw) or _HEAD.startswith(raw):
            raise DamagedIndexError(f"{where}: the manifest is damaged: it does not match its checksum.")
        raise DamagedIndexError(f"{where}: this is not an obikmer index, or its manifest is damaged.")
    try:
        body = json.loads(raw)["attributes"]["obikmer"]
        packs = {fields[0]: PackRef(*fields) for fields in body["packs"]}
        history, version = tuple(body["history"]), body["format_version"]
        sets = {fields["name"]: SetRef.from_json(fields) for fields in (body["sets"] if version > 1 else ())}
        logs = sorted((int(match[1]), path) for path in packs if (match := _LOG.fullmatch(path)))
        log = tuple(packs.pop(path) for _, path in logs)
        frozen = FrozenMark(**body["frozen"]) if "frozen" in body else None
        facts = history, body["generation"], digest(raw), len(raw), version
        return Manifest(body["content"], packs, *facts, sets, log, frozen)
    except (ValueError, LookupError, TypeError):
        raise DamagedIndexError(f"{where}: the manifest is damaged: it lacks a required field.") from None


def read_manifest(store: Store) -> Manifest:
    """Return the current state of the index, in one request."""
    raw = read_root(store)
    if raw is None:
        raise DamagedIndexError(
            f"{store.name}: there is no obikmer index here: {MANIFEST} is missing. "
            "Is the path right, and did the build finish?"
        )
    return decode_manifest(store, raw)


def verify_groups(store: Store, manifest: Manifest) -> list[str]:
    """Return a message for each damaged group document: the only live objects that are not in a pack."""

    def problem(group: str) -> str | None:
        raw = store.read_if_present(document_path(group), len(GROUP_DOCUMENT) + 1)
        if raw == GROUP_DOCUMENT:
            return None
        if raw is None:
            check_still_live(store, group)
        cause = "the object is missing" if raw is None else "the group document is damaged"
        return f"{store.describe(document_path(group))}: {cause}."

    return [found for found in concurrently(problem, sorted(manifest.groups())) if found]


def check_still_live(store: Store, path: str, member_of: SetRef | None = None) -> None:
    """Explain a vanished pack or group, if the cause is a later commit and not damage."""
    try:
        manifest = read_manifest(store)
    except StoreError:
        return
    live = {*manifest.packs, *manifest.groups(), *(ref.path for ref in manifest.log)}
    if not (path in live or member_of in manifest.sets.values()):
        raise ConflictError(
            f"{store.name}: the index changed while it was being read; open it again."
        ) from None
