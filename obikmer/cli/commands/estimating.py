"""The commands under `estimate`, which need no index."""

from typing import Any

import obikmer
from obikmer.api.output import result_file, write_text
from obikmer.cli import options as o
from obikmer.cli import reports


def spectrum(
    inputs: o.Inputs,
    k: o.K = 31,
    as_json: o.Json = False,
    output: o.Output = None,
    no_header: o.NoHeader = False,
    **compute: Any,
) -> None:
    """Estimate the k-mer spectrum in one pass and fixed memory.

    Gives f0 (distinct k-mers), f1 (all k-mers), the histogram, and suggested settings for a build.
    """
    with result_file(output, inputs) as file:
        facts = obikmer.estimate_spectrum(inputs, k=k, **compute)
        file.write((reports.as_json(facts) if as_json else reports.as_pairs(facts, not no_header)).encode())


def evidence(
    b: o.B = None,
    z: o.Z = None,
    fp: o.FalsePositives = None,
    k: o.K = 31,
    read_length: o.ReadLength = 150,
    layers: o.Layers = 1,
    as_json: o.Json = False,
    output: o.Output = None,
    no_header: o.NoHeader = False,
) -> None:
    """Give the false-positive rates of approximate evidence.

    From any two of -b, -z and --fp: the third, the effective k, and the rates per k-mer, window and read.
    """
    facts = obikmer.estimate_evidence(b=b, z=z, fp=fp, k=k, read_length=read_length, layers=layers)
    write_text(reports.as_json(facts) if as_json else reports.as_pairs(facts, not no_header), output)
