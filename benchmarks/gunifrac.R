# Time GUniFrac::dmanova on a matrix that is already in memory and cut to the complete cases.
# Arguments: a file of n * n doubles, a metadata table, and the right side of each formula.
arguments <- commandArgs(trailingOnly = TRUE)
metadata <- read.delim(arguments[2], row.names = 1, stringsAsFactors = TRUE)
n <- nrow(metadata)
everything <- matrix(readBin(arguments[1], "double", n * n), n, n)
invisible(loadNamespace("GUniFrac"))
writeLines(extSoftVersion()[["BLAS"]])

for (terms in arguments[-(1:2)]) {
  model <- as.formula(paste("distances ~", terms))
  kept <- complete.cases(metadata[all.vars(model)[-1]])
  distances <- everything[kept, kept]
  taken <- system.time(fit <- GUniFrac::dmanova(model, data = metadata[kept, , drop = FALSE]))
  cat(taken[["elapsed"]], format(fit$aov.tab[1, "F.Model"], digits = 15), "\n")
}
