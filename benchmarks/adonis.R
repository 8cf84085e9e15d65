# Time vegan::adonis2's marginal tests on a matrix that is already in memory.
# Arguments: a file of n * n doubles, a metadata table, the right side of a formula, and how many
# permutations to time. The time is scaled to 999, without scaling that of the fit.
arguments <- commandArgs(trailingOnly = TRUE)
metadata <- read.delim(arguments[2], row.names = 1, stringsAsFactors = TRUE)
n <- nrow(metadata)
distances <- as.dist(matrix(readBin(arguments[1], "double", n * n), n, n))
model <- as.formula(paste("distances ~", arguments[3]))
invisible(loadNamespace("vegan"))
writeLines(extSoftVersion()[["BLAS"]])

timed <- function(count) {
  taken <- system.time(fit <- vegan::adonis2(model, metadata, permutations = count, by = "margin"))
  c(taken[["elapsed"]], fit$F[1])
}
count <- as.integer(arguments[4])
few <- min(timed(2)[1], timed(2)[1])
all <- timed(count)
cat(few + (all[1] - few) * 997 / (count - 2), format(all[2], digits = 15), "\n")
