from rachis.plugin import SemanticType, model

FeatureData = SemanticType("FeatureData", field_names="type")
Taxonomy = SemanticType("Taxonomy", variant_of=FeatureData.field["type"])


class TSVTaxonomyFormat(model.TextFileFormat):
    def sniff(self):
        with self.open() as file:
            return file.readline().startswith("Feature ID\tTaxon")


TSVTaxonomyDirectoryFormat = model.SingleFileDirectoryFormat(
    "TSVTaxonomyDirectoryFormat", "taxonomy.tsv", TSVTaxonomyFormat
)
