"""Read a formula into terms.

A formula may come from a stranger, so it is never evaluated. Its names are swapped for
placeholders, and patsy does only the algebra.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from itertools import accumulate

from patsy import ModelDesc, PatsyError
from patsy.infix_parser import ParseNode
from patsy.parse_formula import parse_formula as parse_tree

from q2_dmanova.design.tokens import Factor, Token, tokenize
from q2_dmanova.errors import DmanovaError, quote

MOST_CHARACTERS = 10_000
MOST_OPERATORS = 200
MOST_TERMS = 256
DEEPEST_NESTING = 20

SUMMARY_ROWS = ("Model", "Residual", "Total")
"""Rows of the table that are not terms."""


@dataclass(frozen=True)
class Term:
    name: str
    factors: tuple[Factor, ...]

    def contains(self, other: Term) -> bool:
        return set(other.factors) <= set(self.factors)


@dataclass(frozen=True)
class Formula:
    terms: tuple[Term, ...]
    """Main effects first, then interactions by order, as R has them."""
    intercept: bool

    @property
    def factors(self) -> list[Factor]:
        return list(dict.fromkeys(factor for term in self.terms for factor in term.factors))


def parse_formula(text: str, columns: Collection[str]) -> Formula:
    """Return the terms of a formula over these metadata columns."""
    if len(text) > MOST_CHARACTERS:
        raise DmanovaError(
            f"The formula is longer than the limit of {MOST_CHARACTERS:,} characters."
        )
    tokens = tokenize(text, columns)
    _check_size(tokens)
    factors = list(dict.fromkeys(token for token in tokens if isinstance(token, Factor)))
    code = " ".join(t if isinstance(t, str) else f"v{factors.index(t)}" for t in tokens)
    try:
        tree = parse_tree(code)
        if _most_terms(tree) > MOST_TERMS:
            raise DmanovaError(f"The formula expands to more than the limit of {MOST_TERMS} terms.")
        described = ModelDesc.from_formula(tree).rhs_termlist
    except PatsyError:
        raise DmanovaError(
            f"The formula {quote(text)} cannot be read. Check that its parentheses match, and "
            "that each of + : * / - stands between two column names."
        ) from None
    products = [tuple(factors[int(f.code[1:])] for f in term.factors) for term in described]
    if not any(products):
        raise DmanovaError(
            f"The formula {quote(text)} has no term to test. Name at least one metadata column."
        )
    return Formula(named_terms(sorted(filter(None, products), key=len)), () in products)


def named_terms(products: list[tuple[Factor, ...]]) -> tuple[Term, ...]:
    """Name each term by its columns; where that would name two rows alike, quote them."""
    plain = [":".join(factor.column for factor in product) for product in products]
    uses = Counter([*plain, *SUMMARY_ROWS])
    return tuple(
        Term(name if uses[name] == 1 else ":".join(map(_spelled_out, product)), product)
        for name, product in zip(plain, products, strict=True)
    )


def _spelled_out(factor: Factor) -> str:
    ambiguous = factor.column in SUMMARY_ROWS or ":" in factor.column
    name = f"`{factor.column}`" if ambiguous else factor.column
    return f"C({name})" if factor.as_groups else name


def _check_size(tokens: list[Token]) -> None:
    if sum(token in set("+-*/:") for token in tokens) > MOST_OPERATORS:
        raise DmanovaError(f"The formula has more than the limit of {MOST_OPERATORS} operators.")
    depths = accumulate((token == "(") - (token == ")") for token in tokens)
    if max(depths, default=0) > DEEPEST_NESTING:
        raise DmanovaError(
            f"The formula's parentheses nest deeper than the limit of {DEEPEST_NESTING}."
        )


def _most_terms(node: ParseNode) -> int:
    """Bound the number of terms without expanding them."""
    counts = [_most_terms(child) for child in node.args]
    if len(counts) < 2:
        return counts[0] if counts else 1
    left, right = counts
    by_operator = {"*": left + right + left * right, ":": left * right, "-": max(left, right)}
    return by_operator.get(node.type, left + right)
