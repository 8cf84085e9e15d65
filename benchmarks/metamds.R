# Print the least seconds that vegan's metaMDS takes with its defaults, and its stress.
# Arguments: a square matrix of doubles, and its size.
arguments <- commandArgs(trailingOnly = TRUE)
suppressPackageStartupMessages(library(vegan))
size <- as.integer(arguments[2])
distances <- as.dist(matrix(readBin(arguments[1], "double", size^2), size))
set.seed(1)
runs <- replicate(if (size < 200) 5 else 1, {
  seconds <- system.time(found <- metaMDS(distances, trace = 0))[["elapsed"]]
  c(seconds, found$stress)
})
cat(min(runs[1, ]), min(runs[2, ]), "\n")
