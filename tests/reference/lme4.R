# Writes lme4-data.tsv and lme4.tsv: one-dimensional studies, and lmerTest's REML fits of them.
library(lmerTest)
set.seed(1)
d <- expand.grid(site = factor(paste0("s", 1:9)), date = factor(paste0("d", 1:8)))
d <- d[sample(72, 58, prob = ifelse(as.integer(d$site) %% 3 == 0, 1, 4)), ]
d$arm <- factor(c("a", "b", "c")[as.integer(d$site) %% 3 + 1])
d$rain <- round(rnorm(8)[d$date], 3)
d$plot <- interaction(d$site, as.integer(d$date) %% 2)
d$day <- as.integer(d$date) - ave(as.integer(d$date), d$site)
d$y <- round(rnorm(9)[d$site] + 0.8 * rnorm(8)[d$date] + 0.7 * rnorm(18)[d$plot] +
  0.3 * rnorm(9)[d$site] * d$day + 0.5 * rnorm(58) + 0.6 * d$rain, 4)
write.table(cbind(id = paste0("x", sample(58)), d), "lme4-data.tsv", sep = "\t", quote = FALSE, row.names = FALSE)
d$slope <- d$day / sqrt(mean(d$day^2))
control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10))
fit <- function(term, strata, random) {
  model <- lmer(as.formula(paste("y ~", term, "+", random)), d, control = control)
  v <- as.data.frame(VarCorr(model))
  v <- list(vcov = tapply(v$vcov, ifelse(v$var1 %in% c("own", "shared"), "slopes", v$grp), sum))
  a <- anova(model)
  data.frame(term, strata, f = a$`F value`, df = a$DenDF, shares = paste(signif(sort(v$vcov / sum(v$vcov)), 8), collapse = " "))
}
write.table(rbind(
  fit("arm", "site", "(1 | site)"),
  fit("arm", "site plot", "(1 | site) + (1 | plot)"),
  fit("day", "site", "(1 | site) + (0 + slope | site)"),
  { d$own <- d$rain - ave(d$rain, d$site)
    d$own <- d$own / sqrt(mean(d$own^2))
    d$shared <- (d$rain - mean(d$rain)) / sqrt(mean((d$rain - mean(d$rain))^2))
    fit("rain", "site date", "(1 | site) + (1 | date) + (0 + own | site) + (0 + shared | site)") }
), "lme4.tsv", sep = "\t", quote = FALSE, row.names = FALSE)
