"""sylph's default profile, through pysylph, a third party's binding of an older sylph.

    python sylph.py GENOME... -- R1 R2 [R1 R2]...

It prints `sample`, `reference` and `abundance`, and last, as JSON, its seconds without reading the files.
"""

import gzip
import json
import sys
import time
from pathlib import Path


def main(arguments: list[str]) -> None:
    import pysylph

    cut, sketcher, seconds = arguments.index("--"), pysylph.Sketcher(), 0.0
    sketches = []
    for path in map(Path, arguments[:cut]):
        records = gzip.decompress(path.read_bytes()).split(b">")[1:]
        contigs = [record.partition(b"\n")[2].replace(b"\n", b"") for record in records]
        sketches.append(sketcher.sketch_genome(path.name.removesuffix(".fa.gz"), contigs))
    profiler = pysylph.Profiler(pysylph.Database(sketches), minimum_ani=None, seq_id=None)
    for pair in zip(arguments[cut + 1 :: 2], arguments[cut + 2 :: 2], strict=True):
        label = Path(pair[0]).name.partition("_")[0]
        mates = [gzip.decompress(Path(path).read_bytes()).split(b"\n")[1::4] for path in pair]
        began = time.perf_counter()
        results = profiler.profile(sketcher.sketch_paired(label, *mates))
        seconds += time.perf_counter() - began
        for result in results:
            print(label, result.genome_sketch.name, result.taxonomic_abundance / 100, sep="\t")
    print(json.dumps({"seconds": seconds}))


if __name__ == "__main__":
    main(sys.argv[1:])
