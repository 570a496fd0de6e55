#' Results
#'
#' Results are lists of plain data frames, which `names()` lists. They also answer to `$folder`,
#' `$headline` and `$warnings`, and to the names in their folder's JSON file, such as a fit's
#' `$converged`.
#'
#' `print()` shows the findings and the warnings, and `summary()` adds the main table. `plot()`
#' draws the main series with their intervals. For a run, those are the median and the 90% range of
#' its first scenario. `ss_report()` opens the report, which has all the figures.
#'
#' @param x,object Results.
#' @param name What to get.
#' @param browse Whether to open the report in your browser.
#' @param ... Not used.
#' @return `summary()` gives a list of the `headline`, the `warnings` and the main `table`.
#'   `ss_report()` gives the report's path, invisibly.
#' @examplesIf ss_available()
#' results <- ss_run(ss_example(), tempfile(), workers = 1, quiet = TRUE)
#' summary(results)
#' plot(results)
#' ss_report(results)
#' @name results
NULL

results_of <- function(name, arguments) {
  reply <- call_spatialsim(name, arguments, quiet = isTRUE(arguments[["quiet"]]))
  for (failure in reply[["failures"]]) warning(failure, call. = FALSE)
  about <- reply[setdiff(names(reply), c("tables", "summary"))]
  about$warnings <- as.character(c(about$failures, about$warnings))
  about <- c(about, reply[["summary"]][setdiff(names(reply[["summary"]]), names(about))])
  structure(as.list(reply$tables), about = about, class = c("spatialsim_results", "list"))
}

#' @rdname results
#' @export
`$.spatialsim_results` <- function(x, name) {
  x[[name]] %||% attr(x, "about")[[name]]
}

show_findings <- function(x) {
  lines <- c(x$headline, paste("Warning:", x$warnings, recycle0 = TRUE))
  is_laid_out <- any(startsWith(lines, " "))
  writeLines(if (is_laid_out) lines else strwrap(lines, exdent = 2))
}

#' @rdname results
#' @export
print.spatialsim_results <- function(x, ...) {
  show_findings(x)
  if (length(x) > 0) {
    writeLines(strwrap(paste0("Its data frames are ", toString(names(x)), "."), exdent = 2))
  }
  invisible(x)
}

#' @rdname results
#' @export
summary.spatialsim_results <- function(object, ...) {
  found <- list(headline = object$headline, warnings = object$warnings, table = object$main)
  structure(found, class = "summary.spatialsim_results")
}

#' @export
print.summary.spatialsim_results <- function(x, ...) {
  show_findings(x)
  if (NROW(x$table) > 0) print(x$table, digits = 4, row.names = FALSE)
  invisible(x)
}

#' @rdname results
#' @export
plot.spatialsim_results <- function(x, ...) {
  if (is.null(x$lines)) stop("These results have nothing to plot.", call. = FALSE)
  panels <- split(x$lines, factor(x$lines$panel, unique(x$lines$panel)))
  groups <- unique(x$lines$group)
  colours <- stats::setNames(grDevices::hcl.colors(length(groups), "Dark 3"), groups)
  legend_rows <- if (length(groups) > 1) ceiling(length(groups) / 3) else 0
  before <- graphics::par(
    mfrow = rev(grDevices::n2mfrow(length(panels), asp = 0.5)),
    mar = c(4, 4.5, 1, 1), oma = c(legend_rows + 0.5, 0, 0, 0)
  )
  on.exit(graphics::par(before))
  notation <- options(scipen = 6)
  on.exit(options(notation), add = TRUE)
  for (panel in panels) plot_panel(panel, colours, x$x_label)
  if (legend_rows > 0) {
    graphics::legend(
      graphics::grconvertX(0.5, "ndc"), graphics::grconvertY(0, "ndc"), groups,
      col = colours, lwd = 2, ncol = min(length(groups), 3), xjust = 0.5, yjust = 0, bty = "n",
      xpd = NA
    )
  }
  invisible(x)
}

plot_panel <- function(panel, colours, x_label) {
  heights <- range(0, panel$value, panel$upper, finite = TRUE)
  graphics::plot(range(panel$x), heights, type = "n", xlab = x_label, ylab = panel$panel[[1]])
  for (group in unique(panel$group)) {
    line <- panel[panel$group == group, ]
    line <- line[order(line$x), ]
    colour <- colours[names(colours) == group]
    if (nrow(line) == 1) {
      graphics::segments(line$x, line$lower, y1 = line$upper, col = colour)
    } else if (!is.null(line$lower)) {
      shade <- grDevices::adjustcolor(colour, alpha.f = 0.15)
      band <- c(line$lower, rev(line$upper))
      graphics::polygon(c(line$x, rev(line$x)), band, col = shade, border = NA)
    }
    graphics::lines(line$x, line$value, if (nrow(line) == 1) "p" else "l", col = colour, lwd = 2)
  }
}

#' @rdname results
#' @export
ss_report <- function(x, browse = interactive()) {
  path <- file.path(x$folder, "report.html")
  if (length(path) == 0 || !file.exists(path)) {
    stop("These results have no report; give `out`, and let the call finish.", call. = FALSE)
  }
  if (browse) utils::browseURL(path)
  invisible(path)
}
