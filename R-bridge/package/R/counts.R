# From what chisq.test takes to a table of true counts.

# Python judges whether they are counts, and deals with missing values; see dpchisq_r/_counts.py.
true_counts <- function(x, y, missing, trials = NULL, person = NULL) {
  missing <- match.arg(missing, c("error", "category", "drop"))
  if (!is.null(person)) {
    if (!is.null(trials)) fail("person is for records, and counts do not say who is in them")
    columns <- if (is.data.frame(x)) as.list(x) else keywords(x = x, y = y)
    if (any(lengths(columns) != length(person))) fail("person needs a value for each record")
    kept <- unlist(serve("one_each", person = coded(person)))
    return(count_records(lapply(columns, `[`, kept), missing))
  }
  if (!is.null(trials)) return(with_failures(x, y, trials))
  headings <- NULL
  if (is.data.frame(x)) {
    if (!all(vapply(x, could_count, NA)) && is.null(y)) return(count_records(as.list(x), missing))
    if (!is.character(attr(x, "row.names"))) headings <- names(x)
    x <- as.matrix(x)
  }
  if (inherits(x, "ftable")) x <- as.table(x)
  if (is.matrix(x) && min(dim(x)) == 1L) {
    if (nrow(x) == 1L) headings <- NULL
    x <- structure(drop(x), one_line = TRUE)
  }
  if (!is.null(y)) {
    if (length(dim(x)) > 1L) fail("x is a table already; leave out y")
    return(count_records(list(x = x, y = y), missing))
  }
  if (!could_count(x)) return(count_records(list(x = x), missing))
  structure(x, headings = headings)
}

# The dimension `by` goes first, where Python has the tables of a batch.
as_batch <- function(counts, by) {
  if (is.null(by)) return(counts)
  axis <- if (is.character(by)) match(by, names(dimnames(counts))) else by
  if (length(axis) != 1L || !axis %in% seq_along(dim(counts)) || length(dim(counts)) < 2L) {
    fail("by must be the name or the number of one dimension of a table")
  }
  moved <- aperm(counts, c(axis, seq_along(dim(counts))[-axis]))
  structure(moved, missing = attr(counts, "missing"), batched = TRUE)
}

# Numbers with value labels are the codes of answers.
could_count <- function(x) {
  is.numeric(x) && !inherits(x, c("haven_labelled", "labelled")) && is.null(attr(x, "labels"))
}

with_failures <- function(x, y, trials) {
  if (!is.null(y) || !is.numeric(x) || !is.numeric(trials) || length(trials) != length(x)) {
    fail("with trials, x holds the successes: one number for each of the trials, and no y")
  }
  if (any(x > trials, na.rm = TRUE)) fail("x must not be greater than trials")
  counts <- cbind(success = c(x), failure = c(trials - x))
  names(dimnames(counts)) <- c("", "outcome")
  drop(counts)
}

count_records <- function(columns, missing) {
  if (length(unique(lengths(columns))) > 1L) fail("x and y must have the same length")
  columns <- Map(declared_factor, columns, names(columns))
  counts <- table(columns, useNA = "always")
  dimnames(counts) <- lapply(dimnames(counts), function(levels) replace(levels, is.na(levels), "\r"))
  structure(counts, missing = missing)
}

declared_factor <- function(column, name) {
  if (is.logical(column)) column <- factor(column, levels = c(FALSE, TRUE))
  if (!is.factor(column)) {
    fail(
      name, " is ", class(column)[1], ", not a factor. Reading categories from the data would ",
      "reveal that a rare one exists, so declare them: factor(", name, ", levels = c(...))"
    )
  }
  # A level that is NA, as addNA makes, is a declared category.
  attr(column, "levels") <- paste(levels(column))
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
