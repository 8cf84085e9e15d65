# What a user of vegan runs: load it, read the files, and print adonis2's marginal tests.
# Arguments: the matrix, the metadata, the right side of a formula; and for a report, a column
# for betadisper and the file for its plot.
arguments <- commandArgs(trailingOnly = TRUE)
suppressPackageStartupMessages(library(vegan))
square <- read.delim(arguments[1], row.names = 1, check.names = FALSE)
metadata <- read.delim(arguments[2], row.names = 1, comment.char = "#")[rownames(square), ]
distances <- as.dist(square)
print(adonis2(as.formula(paste("distances ~", arguments[3])), metadata, by = "margin"))
if (length(arguments) > 3) {
  spread <- betadisper(distances, metadata[[arguments[4]]])
  print(permutest(spread))
  pdf(arguments[5])
  plot(spread)
  invisible(dev.off())
}
