"""Read a formula into terms.

A formula may come from a stranger, so it is never evaluated. Its names are swapped for
placeholders, and patsy does only the algebra.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, combinations, pairwise

from patsy import ModelDesc, PatsyError
from patsy.infix_parser import ParseNode
from patsy.parse_formula import parse_formula as parse_tree

from q2_dmanova.design.tokens import NESTED, Factor, Scanner, Token
from q2_dmanova.errors import DmanovaError, listing, quote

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

    def absent_parts(self, terms: Sequence[Term]) -> list[str]:
        """Name the terms of one factor fewer that a model lacks, so that this one holds them."""
        present = {frozenset(each.factors) for each in (*terms, Term("", ()))}
        parts = combinations(self.factors, len(self.factors) - 1)
        return [":".join(f.name for f in each) for each in parts if frozenset(each) not in present]


@dataclass(frozen=True)
class Formula:
    terms: tuple[Term, ...]
    """Main effects first, then interactions by order, as R has them."""
    intercept: bool
    strata: tuple[str, ...] = ()
    """The units that it names, as entries of 'strata'."""
    notes: tuple[str, ...] = ()

    @property
    def factors(self) -> list[Factor]:
        return list(dict.fromkeys(factor for term in self.terms for factor in term.factors))


def parse_formula(text: str, columns: Collection[str], units: Sequence[str] = ()) -> Formula:
    """Return the terms of a formula over these metadata columns. A `.` leaves out the `units`."""
    if len(text) > MOST_CHARACTERS:
        raise DmanovaError(
            f"The formula is longer than the limit of {MOST_CHARACTERS:,} characters."
        )
    scanned = Scanner(text, columns)
    tokens, notes = scanned.tokens, scanned.notes
    _check_size(tokens)
    if "." in tokens:
        named = [
            each for entry in [*units, *scanned.strata] for each in Scanner(entry, columns).tokens
        ]
        every = _sum([Factor(name) for name in columns if Factor(name) not in named])
        tokens = [each for token in tokens for each in (every if token == "." else [token])]
    products = _products(tokens, text)
    if not any(products):
        raise DmanovaError(
            f"The formula {quote(text)} has no term to test. Name at least one metadata column."
        )
    first = {frozenset(each) for part in _conditions(tokens) for each in _products(part, text)}
    ordered = sorted(filter(None, products), key=lambda p: (frozenset(p) not in first, len(p)))
    terms = named_terms(ordered)
    if first:
        conditions = listing(term.name for term in terms if frozenset(term.factors) in first)
        notes.append(
            f"Condition(...) puts {conditions} first, so that the other terms allow for it. By "
            "default, every term is already adjusted for the others."
        )
    return Formula(terms, () in products, tuple(scanned.strata), tuple(dict.fromkeys(notes)))


def _products(tokens: Sequence[Token], text: str) -> list[tuple[Factor, ...]]:
    """Expand the tokens. The intercept is the product of nothing."""
    factors = list(dict.fromkeys(token for token in tokens if isinstance(token, Factor)))
    _check_terms(len(factors))
    spelling = {factor: f"v{place}" for place, factor in enumerate(factors)}
    words = [
        spelling[t] if isinstance(t, Factor) else {NESTED: ":", "Condition": ""}.get(t, t)
        for t in tokens
    ]
    starts = accumulate((len(word) + 1 for word in words), initial=0)
    nested = {start for start, token in zip(starts, tokens, strict=False) if token == NESTED}
    try:
        tree = parse_tree(" ".join(words))
        _check_terms(_most_terms(tree))
        _put_outer_first(tree, nested)
        described = ModelDesc.from_formula(tree).rhs_termlist
    except (PatsyError, RecursionError):
        raise DmanovaError(
            f"The formula {quote(text)} cannot be read. Check that its parentheses match, and "
            "that each of + : * / - stands between two column names."
        ) from None
    return [tuple(factors[int(f.code[1:])] for f in term.factors) for term in described]


def _sum(factors: Sequence[Factor]) -> list[Token]:
    """Add factors by halves, which keeps the tree shallow."""
    _check_terms(len(factors))
    if len(factors) < 2:
        return ["(", factors[0] if factors else "1", ")"]
    half = len(factors) // 2
    return ["(", *_sum(factors[:half]), "+", *_sum(factors[half:]), ")"]


def _conditions(tokens: Sequence[Token]) -> Iterator[Sequence[Token]]:
    for start in (place + 1 for place, token in enumerate(tokens) if token == "Condition"):
        depths = list(accumulate((each == "(") - (each == ")") for each in tokens[start:]))
        yield tokens[start : start + depths.index(0) + 1]


def _put_outer_first(node: ParseNode, nested: Collection[int]) -> None:
    """Make `b %in% a` the term `a:b`, given the places of those operators."""
    if node.type == ":" and node.token.origin.start in nested:
        node.args = node.args[::-1]
    for child in node.args:
        _put_outer_first(child, nested)


def named_terms(products: list[tuple[Factor, ...]]) -> tuple[Term, ...]:
    """Name each term by its columns; where that would name two rows alike, quote them."""
    plain = [":".join(factor.name for factor in product) for product in products]
    uses = Counter([*plain, *SUMMARY_ROWS])
    return tuple(
        Term(name if uses[name] == 1 else ":".join(map(_spelled_out, product)), product)
        for name, product in zip(plain, products, strict=True)
    )


def _spelled_out(factor: Factor) -> str:
    if factor.transform:
        return factor.name
    ambiguous = factor.column in SUMMARY_ROWS or ":" in factor.column or "(" in factor.column
    name = f"`{factor.column}`" if ambiguous else factor.column
    return f"C({name})" if factor.as_groups else name


def _check_size(tokens: list[Token]) -> None:
    for before, token in pairwise(tokens):
        if isinstance(before, Factor) and str(token).startswith("**"):
            raise DmanovaError(
                f"In a formula, a power crosses terms, as in (a + b)^2, and would leave "
                f"{quote(before.name)} as it is. For a curve, write poly({before.column}, 2)."
            )
    if sum(isinstance(t, str) and t not in "()01" for t in tokens) > MOST_OPERATORS:
        raise DmanovaError(f"The formula has more than the limit of {MOST_OPERATORS} operators.")
    depths = accumulate((token == "(") - (token == ")") for token in tokens)
    if max(depths, default=0) > DEEPEST_NESTING:
        raise DmanovaError(
            f"The formula's parentheses nest deeper than the limit of {DEEPEST_NESTING}."
        )


def _check_terms(count: int) -> None:
    if count > MOST_TERMS:
        raise DmanovaError(f"The formula expands to more than the limit of {MOST_TERMS} terms.")


def _most_terms(node: ParseNode) -> int:
    """Bound the number of terms without expanding them."""
    counts = [_most_terms(child) for child in node.args]
    if len(counts) < 2:
        return counts[0] if counts else 1
    left, right = counts
    if node.type == "**":
        _check_terms(left)
        power = node.args[1].token.extra if node.args[1].type in ("NUMBER", "ONE") else left
        return sum(math.comb(left, order) for order in range(1, min(int(power), left) + 1))
    by_operator = {"*": left + right + left * right, ":": left * right, "-": max(left, right)}
    return by_operator.get(node.type, left + right)
