import biom
import h5py
from rachis.plugin import Plugin

from q2_types import feature_data as data
from q2_types import feature_table as table
from q2_types import tree
from q2_types.distance_matrix import DistanceMatrix, DistanceMatrixDirectoryFormat, LSMatFormat

plugin = Plugin(name="types", version="0", website="https://qiime2.org", package="q2_types")
plugin.register_formats(LSMatFormat, DistanceMatrixDirectoryFormat)
plugin.register_semantic_types(DistanceMatrix)
plugin.register_artifact_class(DistanceMatrix, directory_format=DistanceMatrixDirectoryFormat)

plugin.register_formats(
    table.BIOMV210Format,
    table.BIOMV210DirFmt,
    data.TSVTaxonomyFormat,
    data.TSVTaxonomyDirectoryFormat,
)
plugin.register_semantic_types(
    table.FeatureTable, table.Frequency, table.RelativeFrequency, data.FeatureData, data.Taxonomy
)
for content in (table.Frequency, table.RelativeFrequency):
    plugin.register_artifact_class(table.FeatureTable[content], table.BIOMV210DirFmt)
plugin.register_artifact_class(data.FeatureData[data.Taxonomy], data.TSVTaxonomyDirectoryFormat)

plugin.register_formats(tree.NewickFormat, tree.NewickDirectoryFormat)
plugin.register_semantic_types(tree.Phylogeny, tree.Rooted, tree.Unrooted)
for kind in (tree.Rooted, tree.Unrooted):
    plugin.register_artifact_class(tree.Phylogeny[kind], tree.NewickDirectoryFormat)


@plugin.register_transformer
def _from_biom(counts: biom.Table) -> table.BIOMV210Format:
    written = table.BIOMV210Format()
    with h5py.File(str(written), "w") as file:
        counts.to_hdf5(file, "stand-in")
    return written
