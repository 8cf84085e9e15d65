# Writes ordinations.tsv and distances.tsv. Run it in this folder.
library(vegan)
read <- function(path) read.delim(path, row.names = 1, stringsAsFactors = TRUE)
write <- function(table, path) write.table(table, path, sep = "\t", quote = FALSE, na = "", col.names = NA)
distances <- as.dist(read("dune/bray-curtis.tsv"))
metadata <- read("dune/metadata.tsv")
set.seed(1)
whole <- dbrda(distances ~ Management + A1, metadata)
single <- dbrda(distances ~ A1, metadata)
maps <- list(
  pcoa = cmdscale(distances), nmds = metaMDS(distances, trymax = 200, try = 200, trace = 0)$points,
  dbrda = whole$CCA$wa[, 1:2], single = cbind(single$CCA$wa, single$CA$u[, 1])
)
shares <- list(NA, NA, whole$CCA$eig[1:2], c(single$CCA$eig, single$CA$eig[1]))
columns <- Map(function(points, values) {
  fit <- envfit(points, metadata["A1"], permutations = 0)$vectors
  rbind(points, arrow = fit$arrows[1, ], r2 = fit$r, share = values / whole$tot.chi)
}, maps, shares)
table <- do.call(cbind, columns)
colnames(table) <- paste(rep(names(maps), each = 2), 1:2)
write(table, "ordinations.tsv")

# The distances from the first throat to the next five.
counts <- as.matrix(read.delim("../../q2_dmanova/demo/counts.tsv", row.names = 1, check.names = FALSE))
shares <- decostand(counts, "total")
tree <- ape::read.tree("../../q2_dmanova/demo/tree.nwk")
unifracs <- GUniFrac::GUniFrac(counts, tree, alpha = 1)$unifracs
found <- list(
  "braycurtis none none" = vegdist(counts),
  "braycurtis none sqrt" = vegdist(sqrt(counts)),
  "braycurtis none log1p" = vegdist(log1p(counts)),
  "braycurtis none wisconsin" = vegdist(wisconsin(counts)),
  "braycurtis auto fourth-root" = vegdist(shares^0.25),
  "jaccard none none" = vegdist(counts, "jaccard", binary = TRUE),
  "euclidean none none" = vegdist(counts, "euclidean"),
  "euclidean proportions none" = vegdist(shares, "euclidean"),
  "hellinger proportions none" = dist(decostand(counts, "hellinger")),
  "aitchison proportions none" = vegdist(counts, "aitchison", pseudocount = 1),
  "weighted-normalized-unifrac proportions none" = unifracs[, , "d_1"]
)
write(t(sapply(found, function(each) as.matrix(each)[1, 2:6])), "distances.tsv")
