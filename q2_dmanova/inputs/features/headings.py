"""What the headings in other tools' tables mean."""

from __future__ import annotations

import re

from q2_dmanova.inputs.features.lineages import rank_named

_GAP = "[-_. ]?"


def _heading(pattern: str) -> re.Pattern[str]:
    """A space stands for any gap or none. R turns a leading # into `X.`."""
    return re.compile(rf"(#|X\.)?\s*({pattern.replace(' ', _GAP)})", re.I)


FEATURES = _heading(
    r"(feature|z?otu|asv|esv|sv|observation)s? (id|name)?|clade name"
    r"|(gene family|pathway|reaction)( HUMAnN.*)?|representative sequence|user genome"
)
SAMPLES = _heading(r"samples? (id|name)?")
LINEAGE = _heading(
    r"tax(on|a|onomy)|(consensus |tax |full )?lineage|(consensus |full )taxonomy|classification"
    r"|clade name|sintax"
)
RANK = _heading(r"(tax(onomy|on)? )?(rank|lvl|level)|lvl type|rank code")
"""A column that gives each row's rank."""
NAME = _heading(r"(tax(on|a)? |scientific )?name|taxon")
NUMBERED_RANK = _heading(r"(rank|level|l|ta|tax|taxonomy) [0-9]{1,2}")
TOTAL = _heading(
    r"(grand |row |col(umn)? )?(totals?|sums?)( (reads|counts?|abundance))?|tot (all|lvl|num|frac)"
    r"|all samples|summe|gesamt|合計"
)
NO_COUNTS = _heading(
    r"(ncbi |clade )?tax(on|onomy)? id|rank id|daughter levels|num otus|size|confidence|consensus"
    r"|(seq(uence)? |read )?length|sequence|perc(ent)?|mean|average|prevalence|(percent )?identity"
    r"|e value|(seq(uencing)? |read )?depth|library size|(n |num )?reads|abundance|frequency"
)
FRACTION = re.compile(
    r"[-_. ]*\(?(frac(tion)?|perc(ent(age)?)?|pct|%|prop(ortion)?|rel(ative)?([-_. ]?ab\w*)?|lvl)"
    r"\)?$",
    re.I,
)
COUNT = re.compile(r"[-_. ]+\(?(num|counts?|reads|all)\)?$", re.I)
"""These two end the names of a sample's two columns."""

_OF_FEATURES, _OF_NO_COUNTS, _OF_ROWS = (
    re.compile("|".join(each.pattern for each in own), re.I)
    for own in [
        (LINEAGE, RANK, NUMBERED_RANK),
        (TOTAL, NO_COUNTS, SAMPLES),
        (FEATURES, SAMPLES, NAME),
    ]
)


def describes_features(name: str) -> bool:
    """Say whether a column so headed gives a lineage or a part of one."""
    return bool(rank_named(name) or _OF_FEATURES.fullmatch(name))


def no_counts(name: str) -> bool:
    """Say whether a column of numbers so headed is neither a sample nor a feature."""
    return bool(_OF_NO_COUNTS.fullmatch(name))


def no_sample(name: str) -> bool:
    return no_counts(name) or describes_features(name)


def names_rows(name: str) -> bool:
    return bool(_OF_ROWS.fullmatch(name)) or name.lower() == "id"
