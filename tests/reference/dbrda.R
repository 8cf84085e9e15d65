# Writes dbrda.tsv. Run it in this folder.
library(vegan)
read <- function(path) read.delim(path, row.names = 1, stringsAsFactors = TRUE)
distances <- as.dist(read("dune/bray-curtis.tsv"))
metadata <- read("dune/metadata.tsv")
one <- dbrda(distances ~ A1 + Condition(Management), metadata)$CCA
two <- dbrda(distances ~ Management + Condition(A1), metadata)$CCA
axes <- cbind(one$wa[, 1], two$wa[, 1:2])
axes <- rbind(axes, eigenvalue = c(one$eig[1], two$eig[1:2]))
colnames(axes) <- c("A1", "Management 1", "Management 2")
write.table(axes, "dbrda.tsv", sep = "\t", quote = FALSE, col.names = NA)
