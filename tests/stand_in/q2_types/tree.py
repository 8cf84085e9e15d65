from rachis.plugin import SemanticType, model

Phylogeny = SemanticType("Phylogeny", field_names="type")
Rooted = SemanticType("Rooted", variant_of=Phylogeny.field["type"])
Unrooted = SemanticType("Unrooted", variant_of=Phylogeny.field["type"])


class NewickFormat(model.TextFileFormat):
    def sniff(self):
        with self.open() as file:
            return file.read(1) == "("


NewickDirectoryFormat = model.SingleFileDirectoryFormat(
    "NewickDirectoryFormat", "tree.nwk", NewickFormat
)
