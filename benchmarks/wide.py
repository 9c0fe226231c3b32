"""Commands on many samples that share little. Their cost should follow the values, not rows x samples."""

from pathlib import Path

from benchmarks.harness import Bench, Contender, Words, figure, info, obikmer, ratio

_LIMITS = "-q --memory 1G"
_ADDITIONS = 30


def _commands(index: Path, files: list[Path]) -> dict[str, Contender]:
    """Each command on `index`, which was built from `files`. One that changes it gets a copy."""

    def reading(line: str) -> Contender:
        return Contender(line.partition(" -o")[0], [obikmer(f"{line} {_LIMITS}", index)])

    def changing(line: str, *paths: object) -> Contender:
        name, _, rest = line.partition(" index")
        copy: Words = ["cp", "-r", index, "index"]
        return Contender(name + rest, [obikmer(line, *paths)], before=[copy])

    contenders = [
        Contender("build", [obikmer("build -q -o index", *files)]),
        Contender("info", [obikmer("info -o info.txt", index)]),
        Contender("spectrum", [obikmer("spectrum -o spectra.tsv", index)]),
        Contender("log", [obikmer("log --json -o log.json", index)]),
        reading("verify"),
        reading("digest"),
        reading("dump --format long -o /dev/null"),
        reading("dump --format long --sorted -o /dev/null"),
        reading("export --sparse -o matrix.zarr"),
        reading("unitigs -o /dev/null"),
        reading("unitigs --maximal --format gfa -o /dev/null"),
        reading("unitigs --maximal --matrix-format long -o /dev/null --matrix matrix.tsv"),
        reading("filter --min-samples 2 -o shared"),
        reading("merge -m 13 -o merged"),
        changing("add index -q --label again", files[0]),
        changing("compact index -q"),
        changing("remove index -q s0000"),
        changing("add index -q --replace", files[0]),
        changing("freeze index -q"),
        changing("rename index s0000 first"),
    ]
    return {contender.name: contender for contender in contenders}


def survey(bench: Bench) -> None:
    """Each command on `survey` and on a tenth of it, but `distance`, whose result is a square."""
    files = bench.files("survey")
    tenth = files[: len(files) // 10]
    few, every = (_commands(bench.index("", own), own) for own in (tenth, files))
    for name in every:
        few[name].name += ", a tenth"
        of_all, of_a_tenth = bench.race(every[name], few[name])
        ratio(of_all, of_a_tenth, most=13)
        figure("peak GB", of_all.peak_bytes / 1e9, most=1 if "--memory" in every[name].steps[0] else None)


def small_layers(bench: Bench) -> None:
    """A query of 300 of `survey`: as built, after 30 `add`s of one, and after `compact --small`."""
    files = bench.files("survey")
    built, later = bench.index("", files[:300]), files[300 : 300 + _ADDITIONS]
    copy: Words = ["cp", "-r", built, "index"]
    grown = bench.once(copy, *(obikmer("add -q index", file) for file in later)).folder / "index"
    joined = bench.once(["cp", "-r", grown, "index"], obikmer("compact --small index")).folder / "index"
    reads = bench.folder() / "reads.fa"
    reads.write_bytes(b"".join(file.read_bytes() for file in files[:300]) * 4)
    before, after, compacted = bench.race(
        *(
            Contender(name, [obikmer("query --workers 1 --format long -o /dev/null", index, reads)])
            for name, index in (
                ("as built", built),
                ("after the adds", grown),
                ("after compact --small", joined),
            )
        )
    )
    ratio(after, before, most=2.5)
    ratio(compacted, before, most=1.3)
    bench.agree("layers after compact --small", info(joined)["n_layers"], 2)
    packs = [path.relative_to(built) for path in built.glob("*/part_*/c.0")]
    bench.agree("packs of the first layer that stayed", sum((joined / p).exists() for p in packs), len(packs))


BENCHMARKS = [survey, small_layers]
