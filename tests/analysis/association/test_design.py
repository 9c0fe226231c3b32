"""Metadata as people type it becomes the right study, or an error that names the cause."""

import pytest

from obikmer import UsageError
from obikmer.analysis.association.design import design_study


def study_of(by="x", case=None, control=None, covariates=(), permute=None, **columns):
    rows = zip(*columns.values(), strict=True)
    metadata = {f"s{number}": dict(zip(columns, row, strict=True)) for number, row in enumerate(rows)}
    return design_study(metadata, by, case, control, covariates, permute)


@pytest.mark.parametrize(
    ("typed", "numbers"),
    [
        (["1.5", "-2", "+3", ".5", "1e-3", "2.5E+2", "007"], [1.5, -2, 3, 0.5, 0.001, 250, 7]),
        (["1,5", "1,234", "1.234", "0,125", "1,5e2"], [1.5, 1.234, 1234, 0.125, 150]),
        (["1,234.5", "1,234", "1.234", "12,34,567"], [1234.5, 1234, 1.234, 1234567]),
        (["1\u00a0234,5", "1'234", "\u22124", "\uff11\uff12", "1.234.567"], [1234.5, 1234, -4, 12, 1234567]),
        (["1.234", "2.500", "7"], [1.234, 2.5, 7]),
        (["12%", "3.5 %", "0"], [12, 3.5, 0]),
    ],
)
def test_numbers_are_read_as_typed(typed, numbers):
    assert study_of(x=typed).phenotype.tolist() == numbers


@pytest.mark.parametrize(
    "wrong", ["old", "<5", "3 kg", "1,234", "1.2.3", "inf", "1e999", "1_0", "2-3", "10\u00b2", "1/2", "(4)"]
)
@pytest.mark.parametrize("role", [{"by": "x"}, {"by": "y", "covariates": ["x"]}])
def test_what_is_no_number_or_could_be_two_is_named(wrong, role):
    with pytest.raises(UsageError, match="the sample s1 has") as error:
        study_of(**role, x=["1", wrong, "3", "3"], y="1234")
    assert repr(wrong) in str(error.value)


def test_measurements_with_units_are_not_taken_for_categories():
    with pytest.raises(UsageError, match="'5 mg', which is not a number"):
        study_of(covariates=["dose"], x="123456", dose=["5 mg", "10 mg"] * 3)


def test_samples_without_a_value_are_left_out_and_named(caplog):
    study = study_of(
        case="ill", covariates=["age"], x=["ill", "NA", "well", "", "other", "ill"], age=[*"12345", "n/a"]
    )
    assert (study.labels, study.phenotype.tolist()) == (["s0", "s2", "s4"], [1, 0, 0])
    assert study.covariates.tolist() == [[1], [3], [5]]
    assert caplog.messages[0].endswith("for x (2): s1, s3.")
    assert caplog.messages[1].endswith("for age (1): s5.")


def test_cases_and_controls_may_each_be_several_values():
    study = study_of(case="a|b", control="c|NA", x=["a", "b", "c", "d", "NA"])
    assert dict(zip(study.labels, study.phenotype, strict=True)) == {"s0": 1, "s1": 1, "s2": 0, "s4": 0}


@pytest.mark.parametrize(
    ("choices", "values", "message"),
    [
        ({"case": "ill"}, ["ill", "Ill", "well"], "'ill' and others 'Ill'"),
        ({"case": "1"}, ["1", "1.0", "0"], "'1' and others '1.0'"),
        ({"case": "sick"}, ["ill", "well"], "only ill, well"),
        ({"case": "ill"}, ["ill", "NA"], "no controls"),
        ({"case": "ill", "control": "ill"}, ["ill", "well"], "both name"),
        ({"control": "well"}, ["ill", "well"], "needs --case"),
        ({}, ["ill", "well"], "name one with --case"),
        ({}, ["2", "2.0"], "do not differ"),
    ],
)
def test_groups_that_make_no_sense_are_refused(choices, values, message):
    with pytest.raises(UsageError, match=message):
        study_of(**choices, x=values)


def test_a_seed_shuffles_only_the_phenotype():
    columns = {"x": list(map(str, range(20))), "age": list(map(str, range(20)))}
    first, again, other = (study_of(permute=seed, covariates=["age"], **columns) for seed in (0, 0, 1))
    assert first.phenotype.tolist() == again.phenotype.tolist() != other.phenotype.tolist()
    assert sorted(first.phenotype) == first.covariates[:, 0].tolist() != first.phenotype.tolist()
