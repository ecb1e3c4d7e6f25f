# From what chisq.test takes to a table of true counts.

true_counts <- function(x, y, missing) {
  missing <- match.arg(missing, c("error", "category", "drop"))
  if (is.data.frame(x)) {
    records <- !all(vapply(x, is.numeric, NA))
    if (records && is.null(y)) return(count_records(as.list(x), missing))
    x <- as.matrix(x)
  }
  if (inherits(x, "ftable")) x <- as.table(x)
  if (is.matrix(x) && min(dim(x)) == 1L) x <- drop(x)
  if (!is.null(y)) {
    if (length(dim(x)) > 1L) fail("x is a table already; leave out y")
    return(count_records(list(x = x, y = y), missing))
  }
  if (!is.numeric(x)) return(count_records(list(x = x), missing))
  x
}

count_records <- function(columns, missing) {
  if (length(unique(lengths(columns))) > 1L) fail("x and y must have the same length")
  columns <- Map(declared_factor, columns, names(columns), missing)
  structure(table(columns), dropped = missing == "drop")
}

declared_factor <- function(column, name, missing) {
  if (is.logical(column)) column <- factor(column, levels = c(FALSE, TRUE))
  if (!is.factor(column)) {
    fail(
      name, " is ", class(column)[1], ", not a factor. Reading categories from the data would ",
      "reveal that a rare one exists, so declare them: factor(", name, ", levels = c(...))"
    )
  }
  if (missing == "error" && anyNA(column)) {
    fail(
      name, " has missing values; pass missing = \"category\" to count them, or ",
      "missing = \"drop\", which makes the number of complete rows public"
    )
  }
  if (missing == "category") {
    # The level is there whether or not it is used, so that the labels reveal nothing.
    levels(column) <- c(levels(column), "(missing)")
    column[is.na(column)] <- "(missing)"
  }
  column
}

# An expression made only of names. Anything else, such as c(12, 5), could spell out the data.
only_names <- function(expression) {
  is.name(expression) || (is.call(expression) && all(vapply(as.list(expression), only_names, NA)))
}

safe_name <- function(x, y = NULL) {
  given <- Filter(Negate(is.null), list(x, y))
  if (all(vapply(given, only_names, NA))) paste(vapply(given, deparse1, ""), collapse = " and ")
}
