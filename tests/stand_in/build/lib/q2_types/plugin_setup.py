from rachis.plugin import Plugin

from q2_types.distance_matrix import DistanceMatrix, DistanceMatrixDirectoryFormat, LSMatFormat

plugin = Plugin(name="types", version="0", website="https://qiime2.org", package="q2_types")
plugin.register_formats(LSMatFormat, DistanceMatrixDirectoryFormat)
plugin.register_semantic_types(DistanceMatrix)
plugin.register_artifact_class(DistanceMatrix, directory_format=DistanceMatrixDirectoryFormat)
