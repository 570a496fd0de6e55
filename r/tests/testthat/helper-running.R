# In CI a test that lacks something fails, where elsewhere it would be skipped.
need <- function(is_there, what) {
  if (!is_there && nzchar(Sys.getenv("SPATIALSIM_CI"))) stop("This test needs ", what)
  skip_if_not(is_there, paste("needs", what))
}

run <- function(procedures = ss_example()$procedures, ..., out = tempfile(), workers = 1) {
  need(ss_available(), "spatialsim")
  scenario <- ss_example()
  scenario$procedures <- procedures
  ss_run(scenario, out, workers = workers, quiet = TRUE, ...)
}

managed <- function(results, procedure = results$timeseries$procedure) {
  series <- results$timeseries
  series[series$region == "all" & series$year > 10 & series$procedure == procedure, ]
}

rule <- function(method, ...) list(rule = list(method = method, ...))

# An R script in a process of its own, which finds this package.
start_script <- function(lines, ...) {
  script <- tempfile(fileext = ".R")
  writeLines(c("library(spatialsimr)", lines), script)
  libraries <- paste(.libPaths(), collapse = .Platform$path.sep)
  processx::process$new(
    file.path(R.home("bin"), "Rscript"), script,
    env = c("current", R_LIBS = libraries, R_TESTS = ""), stdout = "|", stderr = "2>&1", ...
  )
}
