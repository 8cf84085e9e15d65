"""The QIIME 2 plugin, built from the declared actions."""

from __future__ import annotations

from qiime2.plugin import Citations, Plugin

from q2_dmanova import __version__
from q2_dmanova.actions import ACTIONS
from q2_dmanova.qiime.association_table import register_table_type
from q2_dmanova.qiime.registration import register_action, register_distances

citations = Citations.load("citations.bib", package="q2_dmanova")

plugin = Plugin(
    name="dmanova",
    version=__version__,
    website="https://doi.org/10.1093/bioinformatics/btab498",
    package="q2_dmanova",
    description="Find which metadata variables explain the distances between samples, by how "
    "much (R²) and how surely (p), without waiting for permutations.",
    short_description="Fast tests of which variables explain a distance matrix.",
    user_support_text="Ask on the QIIME 2 Forum: https://forum.qiime2.org",
    citations=[citations["chen2022dmanova"]],
)

register_table_type(plugin)
register_distances(plugin, citations)
for action in ACTIONS.values():
    register_action(plugin, action, citations)
