# Fit one model, refit it to other data, and write the times and results as JSON. Run by versus_tmb.py.
# Arguments: a template in the working folder, beside problem.json, and TMB's library for derivatives.
suppressMessages({library(TMB); library(jsonlite); library(Matrix)})
name <- commandArgs(TRUE)[1]
problem <- fromJSON("problem.json", simplifyDataFrame = FALSE)
as_given <- function(x) if (is.list(x)) sparseMatrix(x$i, x$j, x = x$x, dims = x$shape, index1 = FALSE, repr = "T") else x
cpu <- function(expression) sum(system.time(expression)[-3])  # with the compiler's, which is a child process
data <- lapply(problem$data, as_given)
limits <- list(eval.max = 1000, iter.max = 1000)

compilation <- cpu(compile(paste0(name, ".cpp"), framework = commandArgs(TRUE)[2]))
dyn.load(dynlib(name))
first <- cpu({
  model <- MakeADFun(data, problem$start, random = "u", DLL = name, silent = TRUE)
  optimum <- nlminb(model$par, model$fn, model$gr, control = limits)
  report <- sdreport(model)
})
estimates <- model$env$parList(par = model$env$last.par.best)
root <- t(chol(report$cov.fixed))

# Both searches start from the first fit. The tuned one works in the coordinates that its covariance makes
# round, and stops where stmort's does, when 1e-5 is left to gain.
searches <- list(
  usual = function(m) nlminb(m$par, m$fn, m$gr, control = limits)$objective,
  tuned = function(m) {
    at <- function(z) as.vector(m$par + root %*% z)
    gradient <- function(z) as.vector(m$gr(at(z)) %*% root)
    control <- list(rel.tol = 1e-5 / abs(optimum$objective), step.min = 10)
    nlminb(0 * m$par, function(z) m$fn(at(z)), gradient, control = control)$objective
  }
)
refit <- function(new, search) {
  data$y <- new$y
  taping <- cpu(m <- MakeADFun(data, estimates, random = "u", DLL = name, silent = TRUE))
  searching <- cpu(objective <- search(m))
  list(taping = taping, search = searching, errors = cpu(sdreport(m)), objective = objective)
}

write_json(list(
  compilation = compilation, first = first, objective = optimum$objective,
  estimates = unname(c(optimum$par, report$par.random)),
  std_errors = unname(sqrt(c(diag(report$cov.fixed), report$diag.cov.random))),
  refits = lapply(searches, function(search) lapply(problem$new, refit, search))
), "result.json", digits = NA, auto_unbox = TRUE)
