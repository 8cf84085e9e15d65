from rachis.plugin import SemanticType, model

FeatureTable = SemanticType("FeatureTable", field_names="content")
Frequency = SemanticType("Frequency", variant_of=FeatureTable.field["content"])
RelativeFrequency = SemanticType("RelativeFrequency", variant_of=FeatureTable.field["content"])


class BIOMV210Format(model.BinaryFileFormat):
    def sniff(self):
        with self.open() as file:
            return file.read(4) == b"\x89HDF"


BIOMV210DirFmt = model.SingleFileDirectoryFormat(
    "BIOMV210DirFmt", "feature-table.biom", BIOMV210Format
)
