"""Split a formula into column names and operators, and refuse everything else."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass

from q2_dmanova.errors import DmanovaError, quote, unknown_column

_OPERATORS = "+-*/:()"
_AFTER_NAME = re.compile(r"\s*(?:$|[-+*/:)])")
_QUOTED = re.compile(r"""`([^`]*)`|Q\(\s*'([^']*)'\s*\)|Q\(\s*"([^"]*)"\s*\)""")
_PLAIN_QUOTES = re.compile(r"""'([^']*)'|"([^"]*)\"""")
_AS_GROUPS = re.compile(r"C\s*\(\s*")
_CLOSE = re.compile(r"\s*\)")
_INTERCEPT = re.compile(r"[01](?=\s*(?:$|[-+)]))")
_END_OF_WORDS = re.compile(r"[+*/:()]|\s-|-\s")
_SYNTAX = "A formula joins column names with + : * / - and parentheses; C(x) makes x groups."


@dataclass(frozen=True)
class Factor:
    """A column in a formula."""

    column: str
    as_groups: bool = False


Token = Factor | str


def tokenize(text: str, columns: Collection[str]) -> list[Token]:
    """Return the formula's factors, operators, and the 0 or 1 that sets the intercept."""
    return _Scanner(text.strip().removeprefix("~"), columns).tokens()


class _Scanner:
    def __init__(self, text: str, columns: Collection[str]) -> None:
        self._text = text
        self._columns = columns
        self._longest_first = sorted(filter(None, columns), key=len, reverse=True)
        self._at = 0
        self._words_start = 0

    def tokens(self) -> list[Token]:
        tokens: list[Token] = []
        while self._at < len(self._text):
            character = self._text[self._at]
            wants_name = not tokens or tokens[-1] in set(_OPERATORS) - {")"}
            if character.isspace():
                self._at += 1
            elif wants_name and (factor := self._factor(tokens)):
                tokens.append(factor)
            elif character in _OPERATORS or _INTERCEPT.match(self._text, self._at):
                tokens.append(character)
                self._at += 1
            else:
                raise self._refusal() if wants_name else self._unexpected()
        return tokens

    def _factor(self, earlier: list[Token]) -> Factor | None:
        hyphenated = re.search(r"[^\s)]-$", self._text[: self._at]) is not None
        if not hyphenated:
            self._words_start = self._at
        if (column := self._name()) is not None:
            if hyphenated and all(getattr(token, "column", None) != column for token in earlier):
                # Subtracting a column that is not in the model: `body-site` was meant as a name.
                raise self._refusal()
            return Factor(column)
        if wrapper := _AS_GROUPS.match(self._text, self._at):
            self._at = self._words_start = wrapper.end()
            if (column := self._name()) is None:
                raise self._refusal()
            if not (close := _CLOSE.match(self._text, self._at)):
                raise DmanovaError("In the formula, C(...) takes one column and a closing ')'.")
            self._at = close.end()
            return Factor(column, as_groups=True)
        return None

    def _name(self) -> str | None:
        for column in self._longest_first:
            end = self._at + len(column)
            if self._text.startswith(column, self._at) and _AFTER_NAME.match(self._text, end):
                self._at = end
                return column
        if quoted := _QUOTED.match(self._text, self._at) or _PLAIN_QUOTES.match(
            self._text, self._at
        ):
            column = quoted[quoted.lastindex or 0]
            if column not in self._columns:
                raise unknown_column(column, self._columns)
            self._at = quoted.end()
            return column
        return None

    def _refusal(self) -> DmanovaError:
        rest = self._text[self._words_start :]
        end = _END_OF_WORDS.search(rest)
        words = (rest[: end.start()] if end else rest).strip()
        if "~" in words:
            return DmanovaError(
                "The formula has something before its '~'. Give only the variables, as in "
                "'sex + age': the distance matrix is always the response."
            )
        if not words or words in self._columns or re.search(r"[\^,|=`]", words):
            return self._unexpected()
        error = unknown_column(words, self._columns)
        if end and end[0] == "(":
            return DmanovaError(f"{error} A formula cannot call functions, other than C(x).")
        return error

    def _unexpected(self) -> DmanovaError:
        return DmanovaError(
            f"The formula cannot be read from {quote(self._text[self._at :])}. {_SYNTAX}"
        )
