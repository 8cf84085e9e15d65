# What a user of R runs: rarefy once, take four distances, and test and plot each.
# Arguments: the table, the tree, the metadata, the right side of a formula, the number of
# permutations to run, and a folder. Its file "untimed" gets the seconds that the rest of 999 would take.
arguments <- commandArgs(trailingOnly = TRUE)
suppressPackageStartupMessages({
  library(vegan)
  library(GUniFrac)
})
counts <- as.matrix(read.delim(arguments[1], row.names = 1, check.names = FALSE))
metadata <- read.delim(arguments[3], row.names = 1)[rownames(counts), ]
metadata <- type.convert(metadata, as.is = TRUE)
rarefied <- rrarefy(counts, min(rowSums(counts)))
unifracs <- GUniFrac(rarefied, ape::read.tree(arguments[2]), alpha = 1)$unifracs
matrices <- list(
  vegdist(rarefied), vegdist(rarefied, "jaccard", binary = TRUE),
  as.dist(unifracs[, , "d_UW"]), as.dist(unifracs[, , "d_1"])
)
model <- as.formula(paste("distances ~", arguments[4]))
draws <- as.integer(arguments[5])
timed <- function(count) {
  system.time(print(adonis2(model, metadata, permutations = count, by = "margin")))[["elapsed"]]
}
untimed <- 0
pdf(file.path(arguments[6], "plots.pdf"))
for (distances in matrices) {
  seconds <- timed(draws)
  if (draws < 999) {
    fixed <- timed(2)
    untimed <- untimed + (seconds - fixed) / (draws - 2) * (999 - draws) - fixed
  }
  plot(cmdscale(distances), col = factor(metadata[[all.vars(model)[2]]]))
}
invisible(dev.off())
cat(untimed, file = file.path(arguments[6], "untimed"))
