# R's values as the program takes them. Data frames, shapes and functions go to files in `folder`.

as_arguments <- function(arguments, folder) {
  # In a setting, no value removes the key. Anywhere else it leaves the default.
  arguments$settings <- unset_where_missing(arguments[["settings"]])
  as_plain(arguments, folder, "")
}

is_no_value <- function(value) {
  is.null(value) || (is.atomic(value) && length(value) == 1 && is.na(value))
}

unset_where_missing <- function(settings) {
  if (is.null(names(settings)) || is.data.frame(settings)) {
    return(settings)
  }
  lapply(settings, function(value) if (is_no_value(value)) "unset" else unset_where_missing(value))
}

as_plain <- function(value, folder, key) {
  if (is.function(value) || is.data.frame(value) || inherits(value, "sfc")) {
    return(list("$file" = basename(as_file(value, folder, key))))
  }
  if (is.factor(value) || inherits(value, c("Date", "POSIXt"))) {
    value <- stats::setNames(as.character(value), names(value))
  }
  if (is.character(value)) {
    at_home <- which(startsWith(value, "~/"))
    value[at_home] <- path.expand(value[at_home])
  }
  if (is.list(value) || (is.atomic(value) && !is.null(names(value)))) {
    return(as_plain_list(as.list(value), folder, key))
  }
  if (!is.atomic(value) && !is.null(value)) {
    stop(key, ": is a ", class(value)[[1]], "; give a value, a list or a file.", call. = FALSE)
  }
  unclass(value)
}

as_plain_list <- function(values, folder, key) {
  keys <- names(values)
  if (length(values) > 0 && is.null(keys)) {
    return(lapply(values, as_plain, folder, key))
  }
  if (!all(nzchar(keys)) || anyDuplicated(keys)) {
    stop(key, ": has a value with no name, or two with one name; name each once.", call. = FALSE)
  }
  values <- Filter(Negate(is_no_value), values)
  keys <- as.character(names(values))
  paths <- paste0(key, if (nzchar(key)) "." else "", keys, recycle0 = TRUE)
  stats::setNames(Map(function(value, path) as_plain(value, folder, path), values, paths), keys)
}

as_file <- function(value, folder, key) {
  path <- tempfile("given-", folder)
  if (is.function(value)) {
    if (!grepl("(^|[.])method$", key)) {
      stop(key, ": an R function can be only the method of a rule or an assessment.", call. = FALSE)
    }
    return(save_function(value, paste0(path, ".rds")))
  }
  if (inherits(value, c("sf", "sfc"))) {
    return(write_shapes(sf::st_as_sf(value), path))
  }
  write_table(as.data.frame(value), paste0(path, ".csv"))
  paste0(path, ".csv")
}

# Points become a table with their positions, and anything else becomes GeoJSON.
write_shapes <- function(shapes, path) {
  crs <- sf::st_crs(shapes)
  are_points <- all(sf::st_geometry_type(shapes) == "POINT")
  if (!is.na(crs) && (are_points || is.na(crs$epsg))) {
    shapes <- sf::st_transform(shapes, 4326)
  }
  if (are_points) {
    table <- as.data.frame(sf::st_drop_geometry(shapes))
    table[if (is.na(crs)) c("x", "y") else c("lon", "lat")] <- sf::st_coordinates(shapes)[, 1:2]
    write_table(table, paste0(path, ".csv"))
    return(paste0(path, ".csv"))
  }
  sf::st_write(shapes, paste0(path, ".geojson"), layer = "shapes", quiet = TRUE)
  paste0(path, ".geojson")
}
