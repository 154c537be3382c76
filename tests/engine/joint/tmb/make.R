# Write values.json. Run in this folder, with the R packages TMB and jsonlite and a C++ compiler.
suppressMessages({library(TMB); library(jsonlite); library(Matrix)})
target <- file.path(getwd(), "values.json")
file.copy(c("models.cpp", Sys.glob(system.file("examples", package = "TMB") |> file.path("*.[cR]*"))), tempdir())
setwd(tempdir())

optimum <- function(model, data, ...) {
  model$env$beSilent()
  found <- nlminb(model$par, model$fn, model$gr, control = list(rel.tol = 1e-13, iter.max = 1000, eval.max = 1000))
  report <- sdreport(model, found$par, ...)
  shown <- head(seq_along(report$par.random), 150)
  list(
    data = data, objective = found$objective,
    estimates = unname(c(found$par, report$par.random[shown])),
    std_errors = unname(sqrt(c(diag(report$cov.fixed), report$diag.cov.random[shown]))),
    derived = unname(report$value), derived_errors = unname(report$sd), corrected = unname(report$unbiased$value)
  )
}

example <- function(name, data, ...) {
  compile(paste0(name, ".cpp"), "-O0")
  source(paste0(name, ".R"), local = (ran <- new.env()))
  optimum(ran$obj, eval(data, ran), ...)
}
values <- list(
  simple = example("simple", quote(list(x = x, A = summary(A)[1:2], B = summary(B)[1:2])), bias.correct = TRUE),
  randomregression = example("randomregression", quote(list(x = x, t = t, group = as.integer(f) - 1))),
  ar1xar1 = example("ar1xar1", quote(list(y = N))),
  linreg_parallel = example("linreg_parallel", quote(list(head = head(data$Y))))  # the test draws the rest again
)

compile("models.cpp", "-O0")
dyn.load(dynlib("models"))
own <- function(name, theta, shape, y, x = 0, group = 0, ...) {
  data <- list(y = as.vector(y), x = x, group = group)
  model <- MakeADFun(c(data, model = name), list(theta = theta, u = array(0, shape)), random = "u", DLL = "models", silent = TRUE)
  found <- optimum(model, c(data, list(theta = I(theta), shape = I(shape))), ...)
  if (name == "counts") {
    steps <- oneStepPredict(model, "y", "keep", "oneStepGeneric", discrete = TRUE, discreteSupport = 0:250, subset = 1:8, trace = 0)
    found <- c(found, list(at_most = steps$Fx, at = steps$px))
  }
  found
}
set.seed(1)
steps <- t(chol(0.9^abs(outer(1:3, 1:3, "-")))) %*% matrix(rnorm(300), 3) * c(0.5, 1.25, 2)
values$walks <- own("walks", rep(0.1, 7), c(3, 100), round(t(apply(steps, 1, cumsum)) + rnorm(300), 3))
values$orange <- own("orange", c(192, 726, 356, 1, 2), 5, Orange$circumference, Orange$age, rep(0:4, each = 7))
root <- t(chol(0.5^abs(outer(1:4, 1:4, "-"))))
values$four_axes <- own("four_axes", 0.5, rep(4, 4), rpois(256, exp((root %x% root %x% root %x% root) %*% rnorm(256))))
group <- rep(0:29, each = 8)
amounts <- rgamma(240, 2 * rpois(240, exp(0.3 + rnorm(30, sd = 0.5))[group + 1]))
values$claims <- own("claims", rep(0, 4), 30, round(amounts, 3), group = group)
group <- rep(0:39, each = 3)
counts <- rnbinom(120, size = 6, mu = exp(1.5 + arima.sim(list(ar = 0.7), 40, sd = 0.4))[group + 1])
values$counts <- own("counts", c(1, 0.5, -1, 1), 40, counts, group = group, bias.correct = TRUE)
write_json(values, target, digits = I(13), auto_unbox = TRUE, dataframe = "columns", null = "null")
