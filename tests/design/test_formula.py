import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from q2_dmanova import DmanovaError
from q2_dmanova.design.formula import parse_formula

COLUMNS = ["a", "b", "c", "body-site", "days since", "pH (water)", "C", "Total", "é$", "x:y", "1st"]
PIECES = [*"+-*/:()~`'012 .|^,", "C(", "Q('", "Condition(", "Error(", "poly(", "log(", "%in%", "**"]


def names(formula, columns=COLUMNS):
    return [term.name for term in parse_formula(formula, columns).terms]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("a + b", ["a", "b"]),
        ("~a+b", ["a", "b"]),
        ("1 + a + a", ["a"]),
        ("a*b*c", ["a", "b", "c", "a:b", "a:c", "b:c", "a:b:c"]),
        ("b:a + c", ["c", "b:a"]),
        ("a/b", ["a", "a:b"]),
        ("(a + b):c", ["a:c", "b:c"]),
        ("a*b - a:b", ["a", "b"]),
        ("a*b-a", ["b", "a:b"]),
        ("body-site*days since", ["body-site", "days since", "body-site:days since"]),
        ("`body-site` + Q('days since') + Q(\"a\")", ["body-site", "days since", "a"]),
        ("pH (water) + é$ + 1st", ["pH (water)", "é$", "1st"]),
        ("C(a) + C( body-site ) + C(`b`) + C", ["a", "body-site", "b", "C"]),
        ("a + C(a)", ["a", "C(a)"]),
        ("dm ~ Body-Site + b %in% a", ["body-site", "a:b"]),
        ("(a + b + c)^2 - b:c", ["a", "b", "c", "a:b", "a:c"]),
        ("log(pH (water)) + ns(a, df = 3)", ["log(pH (water))", "ns(a, 3)"]),
        ("Total + x:y", ["`Total`", "x:y"]),
    ],
)
def test_terms(formula, expected):
    assert names(formula) == expected


@pytest.mark.parametrize("formula", ["0 + a", "a - 1"])
def test_the_intercept_can_be_removed(formula):
    assert not parse_formula(formula, COLUMNS).intercept


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("a + body-sit", "no column 'body-sit'. Did you mean 'body-site'"),
        ("a-b", "no column 'a-b'"),
        ("C(dayssince)", "Did you mean 'days since'"),
        ("`nope`", "no column 'nope'"),
        ("__import__('os').system('true')", "cannot call functions"),
        ("C(a, Sum)", "takes one column"),
        ("exp(a)", "cannot call functions"),
        ("a + b ~ c", "before its '~'|cannot be read"),
        ("(a+b+c+C+Total+x:y+1st+é$+body-site)^9", "limit of 256 terms"),
        ("a +", "cannot be read"),
        ("(a + b", "parentheses"),
        ("", "no term"),
        ("a - a", "no term"),
        ("(" * 30 + "a" + ")" * 30, "nest deeper"),
        ("*".join("abc" * 10), "limit of 256 terms"),
        ("a+" * 300 + "a", "limit of 200 operators"),
        ("a" * 20_000, "limit of 10,000 characters"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(DmanovaError, match=message):
        parse_formula(formula, COLUMNS)


def test_a_column_named_like_code_is_only_a_name(tmp_path):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    assert names(f"{code} + a", [code, "a"]) == [code, "a"]
    assert not list(tmp_path.iterdir())


@settings(max_examples=500)
@given(st.lists(st.sampled_from([*COLUMNS, *PIECES]) | st.text(max_size=2)))
def test_any_text_gives_terms_of_real_columns_or_our_error(pieces):
    with contextlib.suppress(DmanovaError):
        formula = parse_formula("".join(pieces), COLUMNS)
        assert {factor.column for factor in formula.factors} <= set(COLUMNS)
        assert len({term.name for term in formula.terms}) == len(formula.terms) > 0
