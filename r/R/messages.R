# What passes between R and the program. Its own side is in spatialsim/external/r_messages.py.

write_json <- function(value, path) {
  text <- jsonlite::toJSON(value, auto_unbox = TRUE, digits = I(17), na = "null", null = "null")
  writeBin(charToRaw(enc2utf8(text)), path)
}

write_table <- function(table, path) {
  nested <- names(table)[vapply(table, is.list, NA)]
  if (length(nested) > 0) {
    stop("The column ", nested[[1]], " holds lists; make it plain, or drop it.", call. = FALSE)
  }
  utils::write.csv(table, path, row.names = FALSE, fileEncoding = "UTF-8")
}

read_message <- function(folder) {
  whole_file <- function(name, what, size) {
    path <- file.path(folder, name)
    readBin(path, what, file.size(path) / size, endian = "little")
  }
  numbers <- whole_file("numbers.bin", "double", 8)
  simplified(jsonlite::parse_json(rawToChar(whole_file("message.json", "raw", 1))), numbers)
}

simplified <- function(value, numbers) {
  if (!is.list(value)) {
    return(value)
  }
  if (identical(names(value), "$table")) {
    return(as_data_frame(value[[1]], numbers))
  }
  if (is.null(names(value)) && !any(vapply(value, is.list, NA))) {
    value[lengths(value) == 0] <- NA
    return(unlist(value) %||% logical())
  }
  lapply(value, simplified, numbers)
}

as_data_frame <- function(table, numbers) {
  columns <- lapply(seq_along(table$columns), function(place) {
    column <- table$columns[[place]]
    values <- numbers[table$at / 8 + (place - 1) * table$rows + seq_len(table$rows)]
    values[is.nan(values)] <- NA
    if (column[[2]] == "character") {
      return(as.character(unlist(column[[3]]))[values])
    }
    as.vector(values, column[[2]])
  })
  names(columns) <- vapply(table$columns, `[[`, "", 1)
  list2DF(columns, table$rows)
}
