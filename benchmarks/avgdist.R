# Print the seconds that vegan's avgdist needs for 100 draws, scaled from a few.
# Arguments: a table with a row for each sample, the depth, and the number of draws to time.
arguments <- commandArgs(trailingOnly = TRUE)
suppressPackageStartupMessages(library(vegan))
counts <- as.matrix(read.delim(arguments[1], row.names = 1, check.names = FALSE))
draws <- as.integer(arguments[3])
seconds <- system.time(avgdist(counts, as.integer(arguments[2]), iterations = draws))[["elapsed"]]
cat(seconds * 100 / draws, "\n")
