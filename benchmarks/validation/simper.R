# Print the four features that vegan::simper ranks first, for each table in a folder.
# In a table, the first half of the rows is one group.
for (path in sort(list.files(commandArgs(trailingOnly = TRUE)[1], full.names = TRUE))) {
  counts <- read.delim(path, row.names = 1, check.names = FALSE)
  group <- rep(c("a", "b"), each = nrow(counts) / 2)
  found <- vegan::simper(counts / rowSums(counts), group, permutations = 0)[[1]]
  cat(found$species[found$ord[1:4]], sep = "\t")
  cat("\n")
}
