from rachis.plugin import SemanticType, model
from skbio.io import io_registry

DistanceMatrix = SemanticType("DistanceMatrix")


class LSMatFormat(model.TextFileFormat):
    def sniff(self):
        recognised, _ = io_registry.get_sniffer("lsmat")(str(self))
        return recognised


DistanceMatrixDirectoryFormat = model.SingleFileDirectoryFormat(
    "DistanceMatrixDirectoryFormat", "distance-matrix.tsv", LSMatFormat
)
