# Compile and fit one template, and print its timings and results as JSON. Run by versus_tmb.py.
# Arguments: the template's name, in the working folder, beside problem.json.
suppressMessages({library(TMB); library(jsonlite); library(Matrix)})
name <- commandArgs(TRUE)[1]
problem <- fromJSON("problem.json", simplifyDataFrame = FALSE)
as_given <- function(x) if (is.list(x)) sparseMatrix(x$i, x$j, x = x$x, dims = x$shape, index1 = FALSE, repr = "T") else x
cpu <- function(expression) sum(system.time(expression)[-3])  # with the compiler's, which is a child process

compilation <- cpu(compile(paste0(name, ".cpp"), framework = problem$framework))
dyn.load(dynlib(name))
build <- cpu({
  model <- MakeADFun(lapply(problem$data, as_given), problem$start, random = "u", DLL = name, silent = TRUE)
  at_start <- model$fn(model$par)
  model$gr(model$par)
})
fit <- cpu({
  optimum <- nlminb(model$par, model$fn, model$gr, control = list(eval.max = 1000, iter.max = 1000))
  report <- sdreport(model)
})
# Each evaluation starts from the mode at the optimum, which TMB keeps as its best.
moves <- as.matrix(problem$moves)
points <- optimum$par + t(moves) * sqrt(diag(report$cov.fixed))
evaluation <- cpu(for (i in seq_len(ncol(points))) { model$fn(points[, i]); model$gr(points[, i]) }) / ncol(points)
status <- readLines("/proc/self/status")
write_json(list(
  version = as.character(packageVersion("TMB")),
  compilation = compilation, build = build, fit = fit, evaluation = evaluation,
  megabytes = as.numeric(gsub("\\D", "", grep("VmHWM", status, value = TRUE))) / 1024,
  at_start = at_start[1], objective = optimum$objective,
  estimates = unname(c(optimum$par, report$par.random)),
  std_errors = unname(sqrt(c(diag(report$cov.fixed), report$diag.cov.random)))
), "result.json", digits = NA, auto_unbox = TRUE)
