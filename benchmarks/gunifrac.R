# Time GUniFrac::dmanova on a matrix that is already in memory.
# Arguments: a file of n * n doubles, a metadata table, and the number of repeats.
arguments <- commandArgs(trailingOnly = TRUE)
metadata <- read.delim(arguments[2], row.names = 1, stringsAsFactors = TRUE)
n <- nrow(metadata)
distances <- matrix(readBin(arguments[1], "double", n * n), n, n)
invisible(loadNamespace("GUniFrac"))

seconds <- Inf
for (run in seq_len(as.integer(arguments[3]))) {
  taken <- system.time(fit <- GUniFrac::dmanova(distances ~ age + group, data = metadata))
  seconds <- min(seconds, taken[["elapsed"]])
}
cat(seconds, format(fit$aov.tab[1, "F.Model"], digits = 15), extSoftVersion()[["BLAS"]], sep = "\n")
