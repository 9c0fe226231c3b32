"""Small inputs, and the indexes that the pinned answers come from. All paths are relative."""

import hashlib
from pathlib import Path

from tests.release.terminal import run


def _bases(seed, size):
    return "".join("ACGT"[byte & 3] for byte in hashlib.shake_128(seed.encode()).digest(size))


def _reverse(bases):
    return bases[::-1].translate(str.maketrans("ACGT", "TGCA"))


GENOME = _bases("genome", 900)
KMERS = [GENOME[250:281], _reverse(GENOME[420:451]), GENOME[860:891], _bases("absent", 31)]
_READS = {
    "a": [GENOME[:450], GENOME[100:300], GENOME[200:290], "AC" * 40, GENOME[:40] + "A" * 50],
    "b_R1": [GENOME[240:600], _reverse(GENOME[300:500])],
    "b_R2": [GENOME[400:480].lower(), _bases("b", 70)],
    "c": [GENOME[380:700] + "N" + GENOME[701:], GENOME[410:460]],
    "d": [GENOME[50:150], GENOME[420:470], _bases("d", 120), _bases("d", 120)],
    "probes": [
        GENOME[270:340],
        _reverse(GENOME[390:460]),
        "ACGT",
        "AC" * 20,
        _bases("absent", 40),
        GENOME[680:740],
    ],
}
_INDEXES = [
    "build -o counts --samples sheet.csv",
    "build -o presence --payload presence reads",
    "build -o set --payload set reads",
    "build -o approx --evidence approx -b 32 -z 2 reads",
]


def make():
    """Write the study in the current folder."""
    Path("reads").mkdir()
    for name, reads in _READS.items():
        if "_R" in name:
            text = "".join(f"@b{n}\n{read}\n+\n{'I' * len(read)}\n" for n, read in enumerate(reads))
            Path(f"reads/{name}.fq").write_text(text)
        else:
            text = "".join(f">{name}{n} a read\n{read}\n" for n, read in enumerate(reads))
            Path(f"{name}.fa" if name == "probes" else f"reads/{name}.fa").write_text(text)
    Path("sheet.csv").write_text(
        "sample,path,site\na,reads/a.fa,gut\nb,reads/b_R1.fq,gut\nb,reads/b_R2.fq,gut\n"
        "c,reads/c.fa,soil\nd,reads/d.fa,sea\n"
    )
    Path("notes.tsv").write_text("sample\tyear\na\t2020\nc\t2021\n")
    Path("k31.hist").write_text("F1\t2000\nF0\t1100\n1\t500\n2\t300\n3\t300\n")
    for line in _INDEXES:
        run(f"{line} -q")
