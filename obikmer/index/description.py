"""An index as facts, and as a table for notebooks. Only the manifest is read."""

from dataclasses import asdict
from html import escape
from typing import Any

from obikmer.index.reader import IndexReader

_SAMPLES_SHOWN = 20


def describe(reader: IndexReader) -> dict[str, Any]:
    catalog = reader.catalog
    sizes = dict.fromkeys(("superkmers", "unitigs", "mphf", "evidence", "payload", "spectra"), 0)
    for component, path in catalog.packs():
        sizes[component] += reader.manifest.packs[path].size
    if catalog.layout == "dense":
        # Super-k-mers and values share their packs. Directories count as values, if there are any.
        stored = sum(map(reader.set_bytes, catalog.pack_sets()))
        sizes["superkmers"] = sum(layer.n_bytes for layer in catalog.layers) if catalog.columns else stored
        sizes["payload"] = stored - sizes["superkmers"]
    sizes |= {"manifest": reader.manifest.size, "total": sum(sizes.values()) + reader.manifest.size}
    settings = ("k", "m", "theta", "level_max", "payload", "min_count", "max_count")
    return {
        "format_version": reader.manifest.version,
        "layout": catalog.layout,
        **{name: getattr(catalog, name) for name in (*settings, "n_kmers", "n_partitions", "n_layers")},
        "evidence": asdict(catalog.evidence),
        "frozen": reader.manifest.frozen and reader.manifest.frozen._asdict(),
        "layers": [
            {"n_kmers": layer.n_kmers, "n_buckets": 1 << layer.bucket_bits} for layer in catalog.layers
        ],
        "samples": [asdict(sample) for sample in catalog.samples],
        "bytes": sizes,
        "bits_per_kmer": {
            name: 8 * size / catalog.n_kmers if catalog.n_kmers else None for name, size in sizes.items()
        },
    }


def as_html(reader: IndexReader) -> str:
    catalog, shown = reader.catalog, reader.catalog.samples[:_SAMPLES_SHOWN]
    keys = list(dict.fromkeys(key for sample in shown for key in sample.metadata))
    rows = [
        [s.label, f"{s.kmers:,}", f"{s.total:,}", *(s.metadata.get(key, "") for key in keys)] for s in shown
    ]
    hidden = len(catalog.samples) - len(shown)
    return (
        '<div class="tex2jax_ignore mathjax_ignore">'
        f"<p><b>obikmer index</b> <code>{escape(reader.store.name)}</code><br>"
        f"{catalog.n_kmers:,} {catalog.k}-mers; payload: {catalog.payload}; "
        f"layout: {catalog.layout}; evidence: {catalog.evidence.kind}; "
        f"layers: {catalog.n_layers}; partitions: {catalog.n_partitions}; "
        f"{describe(reader)['bytes']['total']:,} bytes</p><table>"
        f"<thead>{_row('th', ['sample', 'k-mers', 'total', *keys])}</thead>"
        f"<tbody>{''.join(_row('td', row) for row in rows)}</tbody></table>"
        f"{f'<p>and {hidden:,} more samples</p>' if hidden else ''}</div>"
    )


def _row(tag: str, cells: list[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"
