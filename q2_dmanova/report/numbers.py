"""Numbers as people read them."""

from __future__ import annotations

import math
from typing import Any

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def p_text(log10_p: float, typeset: bool = False) -> str:
    """Write a p-value from its logarithm, so that one too small for a float still shows."""
    if math.isnan(log10_p):
        return ""
    if log10_p >= -4 - 1e-9:
        # Two digits, or more where rounding would carry the value to 0.05.
        p = 10**log10_p
        digits = next((d for d in range(2, 6) if float(f"{p:.{d}g}") != 0.05), 2)
        return f"{p:#.{digits}g}"
    exponent = math.floor(log10_p)
    mantissa = round(10 ** (log10_p - exponent), 1)
    if mantissa == 10:
        mantissa, exponent = 1.0, exponent + 1
    if typeset:
        return f"{mantissa:.1f}\N{NO-BREAK SPACE}×\N{NO-BREAK SPACE}10" + str(exponent).translate(
            _SUPERSCRIPTS
        )
    return f"{mantissa:.1f}e{exponent:03d}"


def equation(letter: str, log10_p: float) -> str:
    return f"{letter}\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}{p_text(log10_p, typeset=True)}"


def percent(share: float) -> str:
    """Write a share with at least two significant digits, down to 0.01%."""
    if math.isnan(share):
        return ""
    text = f"{share:.1%}" if abs(share) >= 0.00995 else f"{share:.2%}"
    if share and not float(text[:-1]):
        return "<0.01%" if share > 0 else "0.00%"
    return text.replace("-", "\N{MINUS SIGN}")


def figures(value: float) -> str:
    """Write a number to four significant digits, or whole if it is larger."""
    if math.isnan(value):
        return ""
    return f"{value:.0f}" if 1000 <= abs(value) < 1e9 else f"{value:#.4g}"


def interval(row: Any, column: str = "omega-squared") -> str:
    """Write the interval of a share, from the columns that end in -low and -high."""
    low, high = (row[f"{column}-{end}"] for end in ("low", "high"))
    return "" if math.isnan(low) else f"{percent(low)} to {percent(high)}"
