#' Run a scenario
#'
#' This simulates every procedure, and writes the tables and the report. Replicates that the folder
#' already holds are kept, so the same call resumes a run that was interrupted, or extends one.
#'
#' @section Scenarios as lists:
#' A list has the same keys as a scenario file. A vector of length one serves for a list of one
#' value, factors and dates become text, and `NA` or `NULL` leaves a key at its default. A data
#' frame or an sf object serves wherever a file does, and is kept in the results' folder `inputs`.
#' The `method` of a rule or an assessment may be [an R function][r-functions].
#'
#' @param scenario A scenario file, a folder that holds `scenario.toml`, the name of a case, a
#'   nested list, or the result of [ss_condition()].
#' @param out The folder to write to.
#' @param replicates,seed The number of replicates and the random seed, in place of the scenario's.
#' @param workers The number of processes. By default, one for each core.
#' @param backend Where the seabed model runs: `"auto"`, `"cpu"` or `"gpu"`.
#' @param scheduler The address of a Dask cluster to run on.
#' @param data A folder in which to look for the scenario's files.
#' @param settings A list of new values by their dotted keys, such as
#'   `list("years.feedback" = 20)`. `NA` or `NULL` removes a key.
#' @param quiet Whether to keep progress off the screen.
#' @return [Results][results], with the data frames `timeseries`, `fits`, `metrics` and
#'   `objectives`, and others where they apply.
#' @examplesIf ss_available()
#' results <- ss_run(ss_example(), tempfile(), workers = 1, quiet = TRUE)
#' results
#' head(results$timeseries[, 1:10])
#' @export
ss_run <- function(scenario, out, replicates = NULL, seed = NULL, workers = NULL, backend = "auto",
                   scheduler = NULL, data = NULL, settings = NULL, quiet = FALSE) {
  force(out)
  scenario <- scenario_of(scenario)
  results_of("run", as.list(environment()))
}

#' Check a scenario
#'
#' This builds all that a run would, says how it read each file, and estimates the time and memory.
#'
#' @inheritParams ss_run
#' @return [Results][results] with no tables, which print what was found.
#' @examplesIf ss_available()
#' ss_check(ss_example())
#' @export
ss_check <- function(scenario, settings = NULL, data = NULL) {
  scenario <- scenario_of(scenario)
  results_of("check", as.list(environment()))
}

#' Open the results of a run
#'
#' The run need not have finished. Opening results never runs any code that came with them.
#'
#' @param folder The run's folder.
#' @return [Results][results], as [ss_run()] gives them.
#' @examplesIf ss_available()
#' folder <- tempfile()
#' invisible(ss_run(ss_example(), folder, workers = 1, quiet = TRUE))
#' names(ss_open(folder))
#' @export
ss_open <- function(folder) {
  results_of("open_results", list(folder = folder))
}

#' Tune a procedure
#'
#' This finds the value of one key that does best while it meets the scenario's objectives.
#'
#' @inheritParams ss_run
#' @param procedure The name of the procedure to tune.
#' @param key Its dotted key to vary, such as `"rule.share"`. It may be an argument of an R rule.
#' @param between The lowest and highest values to try.
#' @param sure Whether the whole 95% interval of each metric must meet its objective.
#' @return [Results][results]. Their `value` is the one found, or `NULL` if none meets the
#'   objectives, and the data frame `tuning` has each value that was tried.
#' @examplesIf ss_available()
#' \donttest{
#' tuned <- ss_tune(ss_example(), tempfile(), "steady", "rule.catch_t", c(500, 8000), quiet = TRUE)
#' tuned$value
#' }
#' @export
ss_tune <- function(scenario, out, procedure, key, between, sure = FALSE, replicates = NULL,
                    seed = NULL, workers = NULL, backend = "auto", scheduler = NULL, data = NULL,
                    settings = NULL, quiet = FALSE) {
  force(list(out, procedure, key))
  if (!is.numeric(between) || length(between) != 2) {
    stop("between: give two numbers, as in c(0.1, 0.5).", call. = FALSE)
  }
  scenario <- scenario_of(scenario)
  results_of("tune", as.list(environment()))
}

#' Fit an assessment model
#'
#' This fits the age, size or surplus production model to your data. A fit that fails is a result
#' too, so look at its `converged`.
#'
#' @param data An ASAP3 file, or one for each region; a folder of tidy tables or of Lowestoft files;
#'   or the tidy tables as a named list of data frames.
#' @param model A model file, or its content as a list.
#' @param out A folder for the tables and the report. By default, nothing is written.
#' @return [Results][results], with data frames such as `series` and `parameters`, and with values
#'   such as `nll` and `converged`.
#' @examplesIf ss_available()
#' \donttest{
#' # These data are invented.
#' catch <- c(2, 4, 7, 10, 13, 15, 15, 13, 10, 7, 5, 4, 4, 4, 5) * 100
#' index <- c(98, 101, 92, 90, 79, 72, 60, 53, 49, 51, 53, 60, 65, 73, 77)
#' tables <- list(
#'   catch = data.frame(year = 2001:2015, fleet = "dredge", catch = catch, cv = 0.05),
#'   index = data.frame(year = 2001:2015, index = "survey", value = index, cv = 0.1)
#' )
#' fit <- ss_fit(tables, list(model = list(method = "surplus-production")))
#' fit$converged
#' plot(fit)
#' }
#' @export
ss_fit <- function(data, model = NULL, out = NULL) {
  results_of("fit", list(data = data, model = model, out = out))
}

#' Estimate a stock from real data
#'
#' With an `outline` this estimates today's stock from one survey. With a `scenario` and `landings`
#' it fits the whole history. Either way it writes a scenario that goes on from there, so its result
#' can be given to [ss_run()].
#'
#' @param survey A table of stations, as a file, a data frame or sf points. A history may have a
#'   list of them, one for each survey, or `NULL` if the scenario names other series.
#' @param out The folder to write to.
#' @param outline For a snapshot, the ground or its zones, as a file, sf polygons or a data frame of
#'   corners.
#' @param scenario For a history, the ground, the biology and the gear, as [ss_run()] takes them.
#' @param landings For a history, a table with the year, the catch and perhaps the region; or a list
#'   with that as its `file`, and with the keys that say how to read it.
#' @param years The years to use. By default, all.
#' @param reading How to read the stations: a list with any of `columns`, `units`, `keep`, `ignore`,
#'   `species`, `hauls`, `tow_area_m2` and `tow_width_m`.
#' @param seed The random seed of the posterior draws.
#' @param quiet Whether to keep progress off the screen.
#' @param ... For a snapshot: `nodes`, `crs`, `depth`, `depth_column`, `zone_field` and `layer`. For
#'   a history: `stock`, `gear`, `knots`, `efficiency_log_sd`, `predict`, `hindcast`, `workers`,
#'   `data` and `settings`.
#' @return [Results][results]. A snapshot has data frames such as `years` and `surface`, and a
#'   history has `history` and `productivity` among others.
#' @examplesIf ss_available()
#' \donttest{
#' tows <- read.csv(system.file("extdata", "tows.csv", package = "spatialsimr"))
#' outline <- read.csv(system.file("extdata", "outline.csv", package = "spatialsimr"))
#' bed <- ss_condition(tows, tempfile(), outline = outline, nodes = 100)
#' bed$years
#' }
#' @export
ss_condition <- function(survey, out, outline = NULL, scenario = NULL, landings = NULL,
                         years = NULL, reading = NULL, seed = 1, quiet = FALSE, ...) {
  force(out)
  scenario <- scenario_of(scenario)
  results_of("condition", c(as.list(environment()), list(...)))
}

#' A small scenario for trying things
#'
#' @return A scenario as a list, of one stock of fish with one procedure. Every value is invented.
#' @examples
#' str(ss_example()$procedures)
#' @export
ss_example <- function() {
  list(
    name = "example",
    replicates = 4,
    years = list(history = 10, feedback = 5),
    regional = list(
      ages = 8,
      biology = list(life_history = "short"),
      stocks = list(fish = list(recruitment = list(mean = 10000, innovation_sd = 0.5))),
      fleets = list(trawl = list(selectivity = list(a50 = 2), history_f = 0.3)),
      surveys = list(
        spring = list(selectivity = list(a50 = 2), catchability = 0.2, units = "biomass")
      )
    ),
    procedures = list(steady = list(rule = list(method = "constant-catch", catch_t = 2000))),
    objectives = list(safe = list(metric = "ssb_over_unfished_long", at_least = 0.4))
  )
}

scenario_of <- function(scenario) {
  if (inherits(scenario, "spatialsim_results")) scenario$folder else scenario
}

#' Rules and assessments in R
#'
#' The `method` of a rule or an assessment may be an R function. The other keys beside it become its
#' further arguments, so [ss_tune()] can tune them.
#'
#' @section A rule:
#' Its first argument is the situation, which is a list.
#'
#' | Element | Content |
#' |---|---|
#' | `years` | The years that need advice |
#' | `last_catch` | Last year's advice in tonnes, or at first the last known landings |
#' | `catch_since` | The landings of each year between the data and the advice |
#' | `data` | The data, as an assessment gets them |
#' | `estimate` | The assessment's data frame of `year`, `ssb` and more, or `NULL` if there is none |
#' | `diagnostics` | What the procedure's `diagnostics` found |
#' | `stock`, `area`, `replicate` | What the call is for |
#'
#' It returns the catch in tonnes, as one number for all those years or as one for each. It may
#' instead return a data frame of `year`, `catch` and perhaps `fleet`. Or it may return a list with
#' the `catch`, or `tows` by gear, and any `closures` and `details`.
#'
#' @section An assessment:
#' Its first argument is a list of the `years` and of the tidy tables that [ss_fit()] takes, such as
#' `catch`, `index`, `catch_comp` and `biology`. It returns the spawning biomass in tonnes, up to
#' the last year. It may instead return a data frame or a list with `ssb`, and with any of `year`,
#' `f`, `recruitment`, `converged` and columns of your own, which an R rule then gets.
#'
#' @section How they run:
#' A function brings along the objects that it names, and the packages that they are from. It cannot
#' bring what it finds in other ways, as with `get()` or with an S3 method in your workspace. If the
#' function or one of those objects changes, a run will not resume from its earlier replicates.
#'
#' Each replicate has its own copy, so what a function remembers with `<<-` belongs to that
#' replicate, and your workspace does not change. Its random numbers are seeded for each call.
#' Results are therefore the same on any number of workers.
#'
#' With `workers = 1` it runs in your own session, where `browser()` and `print()` work. Otherwise
#' each worker keeps one R process. If it fails, the last advice stands, `fits$reason` keeps the
#' error, and there is a warning.
#'
#' @examplesIf ss_available()
#' share_of_survey <- function(situation, share) {
#'   share * mean(tail(situation$data$index$value, 3))
#' }
#' scenario <- ss_example()
#' scenario$procedures$mine <- list(rule = list(method = share_of_survey, share = 0.8))
#' ss_run(scenario, tempfile(), workers = 1, quiet = TRUE)$objectives
#' @name r-functions
NULL
