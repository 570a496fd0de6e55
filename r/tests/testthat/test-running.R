test_that("results are plain data frames that hold what the files do", {
  out <- file.path(tempfile(), "Mes donn\u00e9es")
  results <- run(out = out, workers = 2, replicates = 3)
  expect_true(all(vapply(results, function(table) identical(class(table), "data.frame"), NA)))
  written <- read.csv(file.path(out, "timeseries.csv"))
  expect_equal(results$timeseries$ssb, written$ssb, tolerance = 1e-14)
  expect_identical(results$timeseries$year, written$year)
  expect_identical(unique(results$timeseries$region), c("1", "all"))
  expect_identical(results$timeseries$advice[[1]], NA_real_)
  expect_equal(managed(results)$advice, rep(2000, 15))
  expect_identical(ss_open(out)$metrics, results$metrics)
  expect_output(print(results), "3 replicates")
  expect_output(print(summary(results)), "Long-term catch")
  expect_true(file.exists(ss_report(results, browse = FALSE)))
  withr::local_pdf(tempfile())
  expect_silent(plot(results))
})

test_that("R's habits hold", {
  need(ss_available(), "spatialsim")
  scenario <- ss_example()
  scenario$description <- as.Date("2026-05-01")
  scenario$seed <- NA
  scenario$years <- c(history = 10, feedback = 5)
  scenario$regional$closures <- list(list(areas = factor("1"), first_year = 13, last_year = 13))
  scenario$procedures$"status quo" <- list()
  scenario$only <- list(procedures = "steady")
  said <- capture_messages(
    results <- ss_run(scenario, tempfile(), workers = 1, settings = list(objectives = NULL))
  )
  expect_match(said, "2 of 4 replicates are done", all = FALSE)
  expect_identical(results$scenario$description, "2026-05-01")
  expect_equal(nrow(results$objectives), 0)
  expect_identical(unique(managed(results)$year[managed(results)$catch == 0]), 13L)
})

test_that("bad input is an R error with the program's message", {
  need(ss_available(), "spatialsim")
  expect_error(
    ss_check(ss_example(), list("regional.agse" = 3)), "regional.agse: unknown key; did you mean",
    class = "spatialsim_input_error"
  )
  expect_error(run(workers = 1.5), "workers: is 1.5; give a whole number")
  expect_error(ss_check(list(years = list(10, feedback = 5))), "years: has a value with no name")
  expect_output(print(ss_check("surfclam")), "is valid")
  withr::local_envvar(SPATIALSIM_PYTHON = tempfile())
  expect_error(ss_check("surfclam"), "SPATIALSIM_PYTHON is .* no Python")
})

test_that("sf objects, factors and dates serve for files", {
  need(ss_available() && requireNamespace("sf", quietly = TRUE), "spatialsim and sf")
  tows <- read.csv(system.file("extdata", "tows.csv", package = "spatialsimr"))
  corners <- read.csv(system.file("extdata", "outline.csv", package = "spatialsimr"))
  plain <- ss_condition(tows, tempfile(), outline = corners, nodes = 60)

  origin <- c(500000, 4500000)
  tows[c("x_m", "y_m")] <- sweep(tows[c("x_m", "y_m")], 2, origin, "+")
  tows <- transform(tows, year = NULL, date = as.Date("2026-07-01"), valid = factor("yes"))
  tows <- rbind(tows, transform(tows[1:3, ], valid = "no", area_m2 = NA))
  ring <- sweep(as.matrix(corners[c(seq_len(nrow(corners)), 1), ]), 2, origin, "+")
  bed <- ss_condition(
    sf::st_as_sf(tows, coords = c("x_m", "y_m"), crs = 32619), tempfile(),
    outline = sf::st_sfc(sf::st_polygon(list(ring)), crs = 32619), nodes = 60, years = 2026,
    reading = list(keep = list(valid = "yes"), units = c(length = "mm"))
  )
  expect_equal(bed$years, plain$years, tolerance = 0.01)
  expect_length(bed$warnings, 0)
  expect_match(plain$warnings, "assumed: length as mm")
  expect_setequal(tools::file_ext(dir(file.path(bed$folder, "inputs"))), c("csv", "geojson"))
})

test_that("an interrupt stops the workers, and the run then resumes to the same results", {
  need(ss_available(), "spatialsim")
  skip_on_os("windows")
  out <- tempfile()
  marks <- tempfile()
  dir.create(marks)
  code <- c(
    "scenario <- ss_example()",
    "scenario$procedures$steady$rule <- list(method = function(situation) {",
    sprintf("  file.create(file.path('%s', Sys.getpid()))", marks),
    sprintf("  if (situation$replicate > 2 && !file.exists('%s.go')) Sys.sleep(300)", out),
    "  runif(1, 1000, 2000)",
    "})",
    "run <- function(out) ss_run(scenario, out, workers = 2)$timeseries"
  )
  script <- start_script(c(code, sprintf("run('%s')", out)))
  finished <- function() length(dir(file.path(out, "replicates"), "^[0-9]+.zip", recursive = TRUE))
  while (script$is_alive() && finished() < 2) Sys.sleep(0.2)
  script$interrupt()
  expect_match(script$read_all_output(), "Stopped. Finished replicates are stored")
  Sys.sleep(1.5)
  expect_gte(length(dir(marks)), 2)
  is_running <- function(id) ps::ps_status(ps::ps_handle(id)) != "zombie"
  for (id in as.integer(dir(marks))) expect_false(isTRUE(try(is_running(id), silent = TRUE)))

  file.create(paste0(out, ".go"))
  said <- start_script(c(code, sprintf("identical(run('%s'), run(tempfile()))", out)))
  expect_match(said$read_all_output(), "2 of 4 replicates to run.*TRUE")
})
