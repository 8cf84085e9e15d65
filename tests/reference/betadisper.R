# Writes betadisper.tsv: each dune meadow's distance to the centroid of its management.
distances <- read.delim("dune/bray-curtis.tsv", row.names = 1, check.names = FALSE)
metadata <- read.delim("dune/metadata.tsv", row.names = 1)[rownames(distances), ]
found <- vegan::betadisper(as.dist(distances), metadata$Management, type = "centroid")
table <- data.frame(id = rownames(distances), group = found$group, distance = found$distances)
write.table(table, "betadisper.tsv", sep = "\t", quote = FALSE, row.names = FALSE)
