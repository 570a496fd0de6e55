#' Results for Slick
#'
#' This makes the object that the package Slick shows, with its time series, Kobe plot, box plots,
#' quilt and trade-offs. Each scenario is one of its operating models. The values are for the whole
#' ground, and shares are in per cent.
#'
#' The quilt and the trade-offs have the values of `results$metrics`, and the box plots have those of
#' the first 500 replicates. Slick gives equal weight to its operating models, whatever weights your
#' factors have. Its spider plot is left empty, since that needs metrics that are scored alike.
#'
#' @param results The results of a run, or their folder.
#' @param stock The stock to show, if there are several.
#' @param metrics Names from `results$metrics`. By default, a few usual ones and those of the
#'   objectives.
#' @return An object of class `Slick`, for `Slick::App()` or `saveRDS()`.
#' @examplesIf ss_available() && requireNamespace("Slick", quietly = TRUE)
#' slick <- as_slick(ss_run(ss_example(), tempfile(), workers = 1, quiet = TRUE))
#' Slick::plotTimeseries(slick)
#' @export
as_slick <- function(results, stock = NULL, metrics = NULL) {
  if (!requireNamespace("Slick", quietly = TRUE)) {
    stop("This needs the package Slick; call install.packages(\"Slick\").", call. = FALSE)
  }
  parts <- slick_parts(results, stock, metrics)
  classes <- c("MPs", "OMs", "Timeseries", "Kobe", "Boxplot", "Quilt", "Tradeoff")
  for (class in classes) {
    parts[[class]] <- do.call(getExportedValue("Slick", class), parts[[class]])
  }
  do.call(Slick::Slick, parts)
}

# The arguments of Slick(), and within them those of each of its parts.
slick_parts <- function(results, stock = NULL, metrics = NULL) {
  arguments <- list(folder = scenario_of(results), stock = stock, metrics = as.list(metrics))
  found <- call_spatialsim("slick", Filter(length, arguments))
  series <- found$series
  labels <- found$labels
  who <- list(
    replicate = unique(series$replicate),
    scenario = found$scenarios,
    procedure = unique(series$procedure)
  )
  by_year <- function(columns, years) {
    layers <- lapply(columns, function(name) as_array(series, name, c(who, list(year = years))))
    aperm(array(unlist(layers), c(dim(layers[[1]]), length(columns))), c(1, 2, 3, 5, 4))
  }
  by_metric <- function(table, axes) {
    table$value <- table$value * labels$scale[match(table$metric, labels$code)]
    values <- as_array(table, "value", c(axes, list(metric = labels$code)))
    c(named(labels$code, labels$label), list(Value = values))
  }
  years <- sort(unique(series$year))
  managed <- years[years > found$last_history_year]
  levels <- unique(utils::stack(as.list(found$design)))
  list(
    Title = found$title,
    Subtitle = found$stock,
    MPs = named(who$procedure, who$procedure),
    OMs = list(
      Factors = data.frame(
        Factor = as.character(levels$ind), Level = levels$values, Description = levels$values
      ),
      Design = found$design
    ),
    Timeseries = c(
      named(c("SSB", "Catch", "F"), c("Spawning biomass (t)", "Catch (t)", "Fishing mortality")),
      list(Time = years, TimeNow = found$last_history_year),
      list(Value = by_year(c("ssb", "catch", "f"), years))
    ),
    Kobe = c(
      named(c("SSB/SSBref", "F/Fref"), c("SSB over its reference", "F over its reference")),
      list(Time = managed, Value = by_year(c("ssb_ratio", "f_ratio"), managed))
    ),
    Boxplot = by_metric(found$by_replicate, who),
    Quilt = by_metric(found$metrics, who[-1]),
    Tradeoff = by_metric(found$metrics, who[-1])
  )
}

named <- function(codes, labels) list(Code = codes, Label = labels, Description = labels)

# A column of a long table, along some of its others. It is NA where there is no row.
as_array <- function(table, column, axes) {
  places <- do.call(cbind, Map(match, table[names(axes)], axes))
  is_wanted <- stats::complete.cases(places)
  values <- array(NA_real_, unname(lengths(axes)))
  values[places[is_wanted, , drop = FALSE]] <- table[[column]][is_wanted]
  values
}
