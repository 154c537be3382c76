# Simulates data.csv and stores glmmTMB's fits of it in values.csv. Run in this folder: Rscript make.R
library(glmmTMB)
set.seed(20)

group <- rep(0:39, times = sample(4:14, 40, replace = TRUE))
n <- length(group)
d <- data.frame(group, item = sample(0:5, n, TRUE), x = round(rnorm(n), 3), trials = sample(3:12, n, TRUE))
u <- rnorm(40, sd = 0.7)[group + 1]
slope <- (0.3 * u + rnorm(40, sd = 0.4)[group + 1]) * d$x
eta <- 0.6 + 0.4 * d$x + u
d$binomial <- rbinom(n, d$trials, plogis(eta))
d$poisson <- rpois(n, exp(eta))
d$negative_binomial <- rnbinom(n, mu = exp(eta), size = 2.5)
d$slopes <- rpois(n, exp(eta + slope))
d$crossed <- rpois(n, exp(eta + rnorm(6, sd = 0.5)[d$item + 1]))
write.csv(d, "data.csv", row.names = FALSE, quote = FALSE)

fits <- list(
  binomial = glmmTMB(cbind(binomial, trials - binomial) ~ x + (1 | group), d, binomial),
  poisson = glmmTMB(poisson ~ x + (1 | group), d, poisson),
  negative_binomial = glmmTMB(negative_binomial ~ x + (1 | group), d, nbinom2),
  slopes = glmmTMB(slopes ~ x + (x | group), d, poisson),
  crossed = glmmTMB(crossed ~ x + (1 | group) + (1 | item), d, poisson),
  reml = glmmTMB(poisson ~ x + (1 | group), d, poisson, REML = TRUE)
)

# Rows carry glmmTMB's own names: beta, b (random effects), theta (their log sds, then a correlation's
# parameter) and betad (the negative binomial's log size).
rows <- function(model, name, estimate, std_error = NA) data.frame(model, name, estimate, std_error)
values <- do.call(rbind, lapply(names(fits), function(model) {
  report <- summary(fits[[model]]$sdr, c("fixed", "random"))
  rbind(rows(model, "loglik", c(logLik(fits[[model]]))), rows(model, rownames(report), report[, 1], report[, 2]))
}))

# The profile interval of the log sd.
object <- fits$poisson$obj
interval <- confint(TMB::tmbprofile(object, "theta", ystep = 0.002, trace = FALSE))
values <- rbind(values, rows("poisson", "theta_interval", c(interval)))

values[3:4] <- signif(values[3:4], 10)
write.csv(values, "values.csv", row.names = FALSE, quote = FALSE, na = "")
cat("glmmTMB", format(packageVersion("glmmTMB")), "TMB", format(packageVersion("TMB")), "\n")
