# Independent fits of the rivals to Danish women aged 60-84 in 1988-2012, with gnm and forecast.
#
#     Rscript tests/models/classical/r/make.R      (from the top of the repository; writes values.json here)
#
# Effects are plain factors, left to gnm to alias, and the constraints are imposed afterwards.
suppressMessages({library(gnm); library(forecast); library(jsonlite)})
set.seed(1)
H <- 10
cells <- read.csv("data/denmark/denmark.csv")
names(cells) <- sub("^age_start$", "age", names(cells))
cells <- subset(cells, sex == "female" & age >= 60 & age <= 84 & year >= 1988)
cells <- transform(cells, born = year - age, x = age - 72)
ages <- 60:84; years <- 1988:2012
kept <- subset(cells, born >= min(born) + 3 & born <= max(born) - 3)
born <- sort(unique(kept$born))
kept <- transform(kept, A = factor(age), Y = factor(year), C = factor(born))
surface <- function(values, rows) tapply(values, rows[c("age", "year")], sum)
aliased_as_zero <- function(values) ifelse(is.na(values), 0, values)
fit <- function(formula, ...) gnm(formula, offset = log(exposure), family = poisson, data = kept,
                                  verbose = FALSE, tolerance = 1e-9, iterMax = 5000, ...)

# The cohort effect's mean and sd for the later cohorts, given its estimated series.
later_cohorts <- function(g, drifts) {
  series <- if (drifts) diff(g) - mean(diff(g)) else g
  phi <- min(coef(lm(series[-1] ~ 0 + series[-length(series)])), 0.98)
  model <- if (drifts) Arima(g, c(1, 1, 0), include.drift = TRUE, fixed = c(phi, mean(diff(g))), transform.pars = FALSE)
           else Arima(g, c(1, 0, 0), include.mean = FALSE, fixed = phi, transform.pars = FALSE)
  forecast(model, h = H + 3)$mean
}

# `patterns` is (age, index), `k` is (index, year).
summarised <- function(model, a, patterns, k, g, drifts) {
  future <- apply(k, 1, function(index) rwf(index, h = H, drift = TRUE)$mean[H])
  every_g <- setNames(c(g, later_cohorts(g, drifts)), min(born):(max(born) + H + 3))
  list(deviance = deviance(model), g = unname(g), k = unname(k),
       forecast = as.vector(a + patterns %*% future + every_g[as.character(2012 + H - ages)]),
       index_variance = as.vector(diag(patterns %*% cov(diff(t(k))) %*% t(patterns))) * (H + H^2 / 24))
}

linear <- function(formula, patterns, has_level, degree, drifts) {
  model <- fit(formula)
  g <- aliased_as_zero(coef(model)[paste0("C", born)])
  g <- resid(lm(g ~ poly(born, degree)))
  rest <- model$predictors - log(kept$exposure) - g[match(kept$born, born)]
  design <- do.call(cbind, lapply(seq_len(ncol(patterns)), function(i) {
    patterns[kept$age - 59, i] * (if (has_level) contr.sum(25) else diag(25))[kept$year - 1987, ]
  }))
  levels <- if (has_level) model.matrix(~ 0 + A, kept)
  solved <- lm.fit(cbind(design, levels), rest)
  stopifnot(max(abs(solved$residuals)) < 1e-7)
  k <- matrix(solved$coefficients[seq_len(ncol(design))], ncol = ncol(patterns))
  if (has_level) k <- contr.sum(25) %*% k
  summarised(model, if (has_level) tail(solved$coefficients, 25) else 0, patterns, t(k), g, drifts)
}

x <- ages - 72
values <- list(
  apc = linear(deaths ~ A + Y + C, cbind(rep(1, 25)), TRUE, 1, TRUE),
  m7 = linear(deaths ~ Y + Y:x + Y:I(x^2) + C, cbind(1, x, x^2 - mean(x^2)), FALSE, 2, FALSE),
  plat = linear(deaths ~ A + Y + Y:x + Y:pmax(-x, 0) + C, cbind(1, -x, pmax(-x, 0)), TRUE, 2, FALSE),
  `plat-reduced` = linear(deaths ~ A + Y + Y:x + C, cbind(1, -x), TRUE, 2, FALSE)
)

# Renshaw-Haberman, with the cohort effect in a basis that has no level and no linear trend.
basis <- qr.Q(qr(cbind(1, born)), complete = TRUE)[, -(1:2)]
kept$G <- basis[match(kept$born, born), ]
tries <- Filter(function(model) isTRUE(model$converged), lapply(1:3, function(i) fit(deaths ~ 0 + A + Mult(A, Y) + G)))
model <- tries[[which.min(sapply(tries, deviance))]]
parts <- split(aliased_as_zero(unname(coef(model))), rep(1:4, c(25, 25, 25, ncol(basis))))
b <- parts[[2]]; k <- parts[[3]]
values$`renshaw-haberman` <- summarised(model, parts[[1]] + b * mean(k), cbind(b / sum(b)),
                                        rbind((k - mean(k)) * sum(b)), as.vector(basis %*% parts[[4]]), TRUE)

# Hyndman-Ullah: Whittaker's smoother under Mallows' Cp, principal components, and ets.
smoothed <- function(deaths, exposure) {
  y <- log(deaths / exposure); w <- rowMeans(deaths); D <- diff(diag(25), differences = 2)
  smoothers <- lapply(10^seq(-3, 7, 0.25), function(penalty) solve(diag(w) + penalty * crossprod(D), diag(w)))
  risk <- sapply(smoothers, function(S) sum(w * (y - S %*% y)^2) / ncol(y) + 2 * sum(diag(S)))
  smoothers[[which.min(risk)]] %*% y
}
damped <- function(index) {
  settings <- expand.grid(alpha = c(0.2, 0.5, 0.9), beta = 0.1, phi = c(0.85, 0.98))
  fixed <- lapply(seq_len(nrow(settings)), function(i) {
    model <- do.call(ets, c(list(index, model = "AAN", damped = TRUE), settings[i, ]))
    ahead <- forecast(model, h = H, level = 95)
    c(settings[i, ], list(mse = model$mse, mean = as.vector(ahead$mean),
                          relative_sd = as.vector(ahead$upper - ahead$mean) / qnorm(0.975) / sqrt(model$sigma2)))
  })
  free <- ets(index, model = "AAN", damped = TRUE)
  list(index = index, fixed = fixed, mse = free$mse, mean = as.vector(forecast(free, h = H)$mean))
}
functional <- function(y) {
  pca <- prcomp(t(y), rank. = 2)
  series <- lapply(1:2, function(j) damped(unname(pca$x[, j])))
  list(fitted = as.vector(pca$center + pca$rotation %*% pca$x[25, ]), series = series,
       forecast = as.vector(pca$center + pca$rotation %*% sapply(series, function(s) s$mean[H])))
}
women <- smoothed(surface(cells$deaths, cells), surface(cells$exposure, cells))
values$`hyndman-ullah` <- functional(women)

# The product-ratio form, with the two sexes as the two groups. These are the women's values.
rows <- read.csv("data/denmark/denmark.csv")
names(rows) <- sub("^age_start$", "age", names(rows))
rows <- subset(rows, sex == "male" & age >= 60 & age <= 84 & year >= 1988)
men <- smoothed(surface(rows$deaths, rows), surface(rows$exposure, rows))
product <- functional((women + men) / 2)
ratio <- prcomp(t(women - men) / 2, rank. = 2)
ahead <- apply(ratio$x, 2, function(index) {
  phi <- min(ar.ols(index, FALSE, 1, demean = FALSE)$ar, 0.98)
  forecast(Arima(index, c(1, 0, 0), include.mean = FALSE, fixed = phi, transform.pars = FALSE), h = H)$mean[H]
})
values$`product-ratio` <- list(
  fitted = as.vector(product$fitted + ratio$center + ratio$rotation %*% ratio$x[25, ]),
  ratio_forecast = as.vector(ratio$center + ratio$rotation %*% ahead),
  forecast = as.vector(product$forecast + ratio$center + ratio$rotation %*% ahead)
)
values$versions <- list(R = as.character(getRversion()), gnm = as.character(packageVersion("gnm")),
                        forecast = as.character(packageVersion("forecast")))
write_json(values, "tests/models/classical/r/values.json", digits = I(9), auto_unbox = TRUE)
