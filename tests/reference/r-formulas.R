# Writes r-formulas.tsv. Run it in this folder.
library(splines)
folder <- "cases/r-formula-idioms/"
dist <- as.dist(read.delim(paste0(folder, "dist.tsv"), row.names = 1))
metadata <- read.delim(paste0(folder, "metadata.tsv"), row.names = 1, stringsAsFactors = TRUE)
formulas <- c(
  "a + factor(dose)", "a + as.factor(dose)", "a + b %in% a", "(a + b + age)^2", "(a + b)**2",
  ". - who", "a + log(age)", "log2(age) + log1p(dose) + sqrt(dose)", "log10(age) + a:scale(dose)",
  "a + poly(age, 2)", "a * poly(age, 3)", "a * ns(age, 3)", "b + a:ns(age, 2)"
)
rows <- lapply(formulas, function(text) {
  text <- paste("dist ~", text)
  fit <- head(vegan::adonis2(as.formula(text), metadata, permutations = 9, by = "terms"), -2)
  data.frame(formula = text, term = rownames(fit), df = fit$Df, ss = fit$SumOfSqs, f = fit$F)
})
write.table(do.call(rbind, rows), "r-formulas.tsv", sep = "\t", quote = FALSE, row.names = FALSE)
