"""Split a formula into column names and operators, and refuse everything else."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass

from q2_dmanova.errors import DmanovaError, join, quote, unknown_column

POINTWISE = ("log", "log2", "log10", "log1p", "sqrt", "scale")
CURVES = ("poly", "ns")
MOST_CURVE_DF = 20
NESTED = "%in%"

_AS_GROUPS = ("C", "factor", "as.factor")
_OPERATOR = re.compile(r"%in%|(?:\*\*|\^)\s*[1-9]\d{0,2}(?![\w.])|[-+*/:()]")
_AFTER_NAME = re.compile(r"\s*(?:$|%in%|[-+*/:),^])")
_QUOTED = re.compile(r"""`([^`]*)`|Q\(\s*'([^']*)'\s*\)|Q\(\s*"([^"]*)"\s*\)""")
_PLAIN_QUOTES = re.compile(r"""'([^']*)'|"([^"]*)\"""")
_CALL = re.compile(r"(?:splines::)?([A-Za-z_][\w.]*)\s*\(\s*")
_CLOSE = re.compile(r"\s*\)")
_DF_AND_CLOSE = re.compile(r"\s*,\s*(?:(?:df|degree)\s*=\s*)?([0-9]{1,3})\s*\)")
_RANDOM_EFFECT = re.compile(r"\([^()|]*\|\|?")
_INTERCEPT = re.compile(r"[01](?=\s*(?:$|[-+)]))")
_RESPONSE = re.compile(r"\s*([\w.$@-]*(?:\([^~]*\))?)\s*~")
_END_OF_WORDS = re.compile(r"[+*/:()^]|%in%|\s-|-\s")
_SYNTAX = "A formula joins column names with + : * / - and parentheses; C(x) makes x groups."


@dataclass(frozen=True)
class Factor:
    """A column in a formula."""

    column: str
    as_groups: bool = False
    transform: str = ""
    df: int = 0
    """That of a curve."""

    @property
    def name(self) -> str:
        argument = f"{self.column}, {self.df}" if self.df else self.column
        return f"{self.transform}({argument})" if self.transform else self.column


Token = Factor | str
"""A factor; or an operator, `**` and its power, `Condition`, `.`, or an intercept's 0 or 1."""


def column_named(name: str, columns: Collection[str], notes: list[str]) -> str | None:
    """Return the column of this name, or the only one that differs from it in case, with a note."""
    if name in columns:
        return name
    alike = [column for column in columns if column.casefold() == name.casefold()]
    if len(alike) != 1:
        return None
    notes.append(f"{quote(name)} was taken for the column {quote(alike[0])}.")
    return alike[0]


class Scanner:
    """A formula's `tokens`, the `strata` that it names, and `notes` on how it was read."""

    def __init__(self, text: str, columns: Collection[str]) -> None:
        self._columns = columns
        self._longest_first = sorted(filter(None, columns), key=len, reverse=True)
        self._text = self._right_side(text).strip()
        self._at = self._words_start = 0
        self.tokens: list[Token] = []
        self.strata: list[str] = []
        self.notes: list[str] = []
        while self._at < len(self._text):
            self._step()

    def _right_side(self, text: str) -> str:
        response = _RESPONSE.match(text)
        if not response or any("~" in name and name in text for name in self._columns):
            return text.strip().removeprefix("~")
        if response[1] in self._columns:
            raise DmanovaError(
                f"The formula has the column {quote(response[1])} before its '~', but the distance "
                "matrix is always the response. Give only the variables, as in 'sex + age'."
            )
        return text[response.end() :]

    def _step(self) -> None:
        text, last = self._text, self.tokens[-1] if self.tokens else "+"
        wants_name = last in {*"+-*/:(", NESTED}
        if text[self._at].isspace():
            self._at += 1
        elif wants_name and (token := self._operand()):
            self.tokens.append(token)
        elif found := _OPERATOR.match(text, self._at) or _INTERCEPT.match(text, self._at):
            self.tokens.append(re.sub(r"(\^|\*\*)\s*", "**", found[0]))
            self._at = found.end()
        else:
            raise self._refusal() if wants_name else self._unexpected()

    def _operand(self) -> Token | None:
        hyphenated = re.search(r"[^\s).]-$", self._text[: self._at]) is not None
        if not hyphenated:
            self._words_start = self._at
        if (column := self._name()) is not None:
            if hyphenated and all(
                getattr(token, "column", None) != column for token in self.tokens
            ):
                # Subtracting a column that is not in the model: `body-site` was meant as a name.
                raise self._refusal()
            return Factor(column)
        if self._text[self._at] == "." and _AFTER_NAME.match(self._text, self._at + 1):
            self._at += 1
            return "."
        if effect := _RANDOM_EFFECT.match(self._text, self._at):
            return self._units(effect.end())
        call = _CALL.match(self._text, self._at)
        if call and call[1] == "Error":
            return self._units(call.end())
        if call and call[1] == "Condition":
            self._at = self._text.index("(", self._at)
            return "Condition"
        if call and call[1] in (*_AS_GROUPS, *POINTWISE, *CURVES):
            self._at = self._words_start = call.end()
            return self._argument(call[1])
        return None

    def _argument(self, function: str) -> Factor:
        column = self._name()
        if column is None and not _CALL.match(self._text, self._at):
            raise self._refusal()
        close = (_DF_AND_CLOSE if function in CURVES else _CLOSE).match(self._text, self._at)
        df = int(close[1]) if close and function in CURVES else 0
        if function in CURVES and not 1 <= df <= MOST_CURVE_DF:
            raise DmanovaError(
                f"In the formula, {function}(...) takes one column and a number from 1 to "
                f"{MOST_CURVE_DF}, as in {function}(age, 3)."
            )
        if column is None or not close:
            raise DmanovaError(
                f"In the formula, {function}(...) takes one column and a closing ')'.",
                "For log(x + 1), write log1p(x)." * function.startswith("log"),
            )
        self._at = close.end()
        grouped = function in _AS_GROUPS
        return Factor(column, grouped, "" if grouped else function, df)

    def _units(self, start: int) -> str:
        """Take `(1|units)` or `Error(units)` as strata. What stands in its place adds no term."""
        depth, end = 1, start
        while depth and end < len(self._text):
            depth += (self._text[end] == "(") - (self._text[end] == ")")
            end += 1
        alone = self.tokens[-1:] in ([], ["+"]) and self._text[end:].strip()[:1] in ("", "+", "-")
        if depth or not alone:
            raise DmanovaError(
                f"In the formula, {quote(self._text[self._at : end])} must be closed, and stand "
                "alone after a '+'. Or name the units in 'strata'."
            )
        # In Error(subject/(a*b)) the terms within a subject need no naming.
        units = re.split(r"/\s*\(", self._text[start : end - 1])[0].strip()
        self.notes.append(f"{quote(self._text[self._at : end])} sets 'strata' to {quote(units)}.")
        self.strata.append(units)
        self._at = end
        return "1"

    def _name(self) -> str | None:
        ends = [self._at + len(column) for column in self._longest_first]
        typed = [
            self._text[self._at : end]
            for end in dict.fromkeys(ends)
            if end <= len(self._text) and _AFTER_NAME.match(self._text, end)
        ]
        for name in sorted(typed, key=lambda each: each not in self._columns):
            if (column := column_named(name, self._columns, self.notes)) is not None:
                self._at += len(name)
                return column
        quoted = _QUOTED.match(self._text, self._at) or _PLAIN_QUOTES.match(self._text, self._at)
        if not quoted:
            return None
        name, self._at = quoted[quoted.lastindex or 0], quoted.end()
        if (column := column_named(name, self._columns, self.notes)) is None:
            raise unknown_column(name, self._columns)
        return column

    def _refusal(self) -> DmanovaError:
        rest = self._text[self._words_start :]
        end = _END_OF_WORDS.search(rest)
        words = (rest[: end.start()] if end else rest).strip()
        if "~" in words:
            return DmanovaError(
                "The formula has something before its '~'. Give only the variables, as in "
                "'sex + age': the distance matrix is always the response."
            )
        if not words or words in self._columns or re.search(r"[,|=`]", words):
            return self._unexpected()
        if end and end[0] == "(" and rest[end.start() - 1] != " ":
            return DmanovaError(
                f"A formula cannot call functions such as {quote(words)}, and no column has that "
                f"name. It has {join(['C', 'factor', *POINTWISE, *CURVES])}; for a square, write "
                "poly(x, 2). Compute anything else in the metadata."
            )
        return unknown_column(words, self._columns)

    def _unexpected(self) -> DmanovaError:
        return DmanovaError(
            f"The formula cannot be read from {quote(self._text[self._at :])}. {_SYNTAX}"
        )
