"""Changing a collection: a sample removed or topped up against a `compact`, and `digest` against `verify`."""

from pathlib import Path

from benchmarks.harness import Bench, Contender, Words, figure, obikmer, ratio


def _on_a_copy(name: str, index: Path, step: Words) -> Contender:
    return Contender(name, [step], before=[["cp", "-r", index, "index"]])


def collection(bench: Bench) -> None:
    """`remove`, `add --replace` and `digest` on `cohort`, where one sample gets a second run."""
    files = bench.files("cohort")
    first_runs, both_runs = files[:-2], [*files[:2], *files[-2:]]
    index = bench.index("--min-count 2", first_runs)
    compact, remove, replace, count = bench.race(
        _on_a_copy("compact", index, obikmer("compact index")),
        _on_a_copy("remove", index, obikmer("remove index S01")),
        _on_a_copy("add --replace", index, obikmer("add index --replace --label S01", *both_runs)),
        Contender(
            "build of the new files", [obikmer("build -o index --min-count 2 --label S01", *both_runs)]
        ),
    )
    ratio(remove, compact, most=1.2)
    figure(
        "time of add --replace / compact and that build",
        replace.seconds / (compact.seconds + count.seconds),
        most=1.2,
    )

    def digest_after(*steps: Words) -> str:
        return bench.once(*steps, obikmer("digest index")).stdout.strip()

    others = obikmer("build -o index --min-count 2", *first_runs[2:])
    topped_up = others, obikmer("add index --label S01", *both_runs)
    for result, steps in ((remove, [others]), (replace, topped_up)):
        ours = bench.once(obikmer("digest", result.folder / "index")).stdout.strip()
        bench.agree(f"digest after {result.name}", ours, digest_after(*steps))
    for name, own in (
        ("cohort", index),
        ("strains", bench.index("--payload presence", bench.files("strains"))),
    ):
        digest, verify = bench.race(
            *(Contender(f"{verb} of {name}", [obikmer(verb, own)]) for verb in ("digest", "verify"))
        )
        ratio(digest, verify, most=1)


BENCHMARKS = [collection]
