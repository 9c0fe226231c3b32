"""Any two of b, z and the false-positive rate give the third."""

import pytest

from obikmer.analysis.evidence import estimate_evidence
from obikmer.errors import UsageError


@pytest.mark.parametrize("b", [1, 3, 8, 32])
@pytest.mark.parametrize("z", [1, 2, 7])
def test_any_two_give_the_third(b, z):
    fp = 2.0 ** -(b * z)
    expected = estimate_evidence(b=b, z=z)
    assert (expected["fp_kmer"], expected["fp_window"], expected["effective_k"]) == (2.0**-b, fp, 30 + z)
    assert estimate_evidence(b=b, fp=fp) == estimate_evidence(z=z, fp=fp) == expected


def test_a_rate_between_two_settings_takes_the_safer():
    assert estimate_evidence(b=8, fp=1e-6)["z"] == 3
    assert estimate_evidence(z=3, fp=1e-6)["b"] == 7
    assert estimate_evidence(fp=2**-8, layers=4)["b"] == 10


def test_rates_grow_with_layers_and_windows():
    rates = estimate_evidence(b=4, z=2, k=21, read_length=100, layers=3)
    assert rates["fp_kmer"] == pytest.approx(1 - (15 / 16) ** 3)
    assert rates["fp_read"] == pytest.approx(1 - (1 - rates["fp_kmer"] ** 2) ** 79)
    assert estimate_evidence(b=32, z=3)["fp_read"] == pytest.approx(118 * 2.0**-96, rel=1e-9, abs=0)
    assert estimate_evidence(z=2, read_length=31)["fp_read"] == 0


@pytest.mark.parametrize(
    "options",
    [
        {"b": 0},
        {"b": 33},
        {"z": 0},
        {"fp": 0},
        {"fp": 1},
        {"fp": 1e-30},
        {"b": 8, "z": 1, "fp": 0.1},
        {"k": 64},
    ],
)
def test_impossible_options_are_refused(options):
    with pytest.raises(UsageError):
        estimate_evidence(**options)
