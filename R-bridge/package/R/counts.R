# From what chisq.test takes to a table or to records. Python judges both.

true_counts <- function(x, y, settings) {
  if (inherits(x, "dp_rows")) return(x)
  trials <- settings$trials
  options <- c(settings$records, missing = match.arg(settings$missing, c("error", "category", "drop")))
  if (is_design(x)) fail("name the design's variables in a formula before it, as in (~ sex + vote, design)")
  if (inherits(x, "formula")) {
    if (!is.null(trials)) fail("a formula is for records; leave out trials")
    if (!is.null(y) && !is.null(settings$data)) fail("the formula has its data twice; leave out y")
    return(formula_rows(x, if (is.null(y)) settings$data else y, options, settings$request$design_effect))
  }
  if (!is.null(settings$data)) fail("data goes with a formula, such as ~ sex + vote")
  if (length(settings$records)) {
    counted <- !is.null(trials) || (is.array(x) && length(dim(x)) > 1L) || is.table(x)
    if (counted) fail(names(options)[1], " is for records, and counts do not say who is in them")
    return(as_rows(if (is.data.frame(x)) x else keywords(x = x, y = y), options = options))
  }
  if (!is.null(trials)) return(with_failures(x, y, trials))
  headings <- NULL
  if (is.data.frame(x)) {
    if (!all(vapply(x, could_count, NA)) && is.null(y)) return(as_rows(x, options = options))
    if (!is.character(attr(x, "row.names"))) headings <- names(x)
    x <- as.matrix(x)
  }
  if (inherits(x, "ftable")) x <- as.table(x)
  if (is.matrix(x) && min(dim(x)) == 1L) {
    if (nrow(x) == 1L) headings <- NULL
    x <- structure(drop(x), one_line = TRUE)
  }
  if (!is.null(y) && length(dim(x)) > 1L) fail("x is a table already; leave out y")
  if (!is.null(y) || !could_count(x)) return(as_rows(keywords(x = x, y = y), options = options))
  structure(x, headings = headings)
}

# The variables. The classes of survey weight are none.
axes_of <- function(x) {
  if (inherits(x, "dp_rows")) return(x$variables)
  if (is_release(x)) return(Filter(function(axis) axis != "(weight)", axes_of(x$counts)))
  if (is.null(names(dimnames(x)))) character(length(dim(x))) else names(dimnames(x))
}

# The dimension `by` goes first, where Python has the tables of a batch.
as_batch <- function(counts, by) {
  if (is.null(by)) return(counts)
  axes <- axes_of(counts)
  axis <- if (is.character(by)) match(by, axes) else by
  if (length(axis) != 1L || !axis %in% seq_along(axes) || length(axes) < 2L) {
    fail("by must be the name or the number of one dimension of a table")
  }
  order <- c(axis, seq_along(axes)[-axis])
  if (inherits(counts, "dp_rows")) {
    counts$variables <- axes[order]
    counts$options$by <- axes[axis]
  } else {
    counts <- structure(aperm(counts, order), class = oldClass(counts), call = attr(counts, "call"))
  }
  structure(counts, batched = TRUE)
}

# Numbers with value labels are the codes of answers.
could_count <- function(x) {
  is.numeric(x) && !inherits(x, c("haven_labelled", "labelled")) && is.null(attr(x, "labels"))
}

# Names count only if the successes have some too.
in_order_of <- function(x, trials) {
  own <- lapply(list(x, trials), function(y) unname(dimnames(as.array(drop(y)))))
  if (length(x) == 1L || !all(lengths(lapply(own, unlist))) || identical(own[[1]], own[[2]])) return(trials)
  places <- match(own[[1]][[1]], own[[2]][[1]])
  if (any(lengths(own) > 1L) || anyNA(places) || anyDuplicated(places)) {
    fail("the successes and the trials are matched by name, and their names differ; give both the same")
  }
  c(trials)[places]
}

with_failures <- function(x, y, trials) {
  if (!is.null(y) || !is.numeric(x) || !is.numeric(trials) || length(trials) != length(x)) {
    fail("with trials, x holds the successes: one number for each of the trials, and no y")
  }
  trials <- in_order_of(x, trials)
  if (any(x > trials, na.rm = TRUE)) fail("x must not be greater than trials")
  counts <- cbind(success = c(x), failure = c(trials - x))
  names(dimnames(counts)) <- c("", "outcome")
  structure(drop(counts), declared = TRUE)
}

# A column's values as text, and each row's place among them. A level that is NA, as addNA makes, is missing.
factored <- function(column) {
  if (inherits(column, "haven_labelled")) column <- with_labels(column)
  levels <- if (is.factor(column)) levels(column) else if (is.logical(column)) c(FALSE, TRUE) else unique(column)
  levels <- levels[!is.na(levels)]
  codes <- if (is.factor(column)) match(levels(column), levels)[as.integer(column)] else match(column, levels)
  structure(codes, levels = spelled(levels), class = "factor")
}

# A column as codes from 0, with -1 for NA.
coded <- function(column, inferred = FALSE) {
  own <- factored(column)
  codes <- writeBin(replace(as.integer(own), is.na(own), 0L) - 1L, raw())
  tagged("column", codes = codes, levels = as_levels(levels(own), is.factor(column) && !is.ordered(column)), inferred = inferred)
}

spelled <- function(values) {
  if (!is.double(values) || is.object(values)) return(as.character(values))
  sprintf(ifelse(values %% 1 == 0, "%.0f", "%.15g"), values)
}

with_labels <- function(column) {
  labels <- attr(column, "labels")
  values <- as.vector(unclass(column))
  ifelse(values %in% labels, names(labels)[match(values, labels)], values)
}

own_categories <- function(column) {
  if (is.logical(column) || is.factor(column)) as_levels(levels(factored(column[0])), !is.ordered(column))
}

# Every name crosses, with the values of the `variables` and of the columns that Python screens.
# `listed` are the variables whose categories were given, and are not a factor's own.
as_columns <- function(data, variables, options, listed = NULL) {
  others <- setdiff(names(data), variables)
  counted <- length(c(options$count_column, options$trials)) > 0L
  if (length(others) && !counted) others <- c(options$person, unlist(serve("identifiers", names = as_text(others))))
  Map(function(column, name) {
    if (name %in% variables) return(coded(column, is.factor(column) && !name %in% listed))
    if (identical(name, options[["weights"]])) return(as_weights(column))
    if (!name %in% others || is.list(column) || length(dim(column)) > 1L) return(NULL)
    if (is.numeric(column)) return(tagged("numbers", values = writeBin(as.double(column), raw())))
    if (is.character(column) && !is.object(column)) tagged("texts", values = writeBin(enc2utf8(column), raw(), useBytes = TRUE)) else coded(column)
  }, data, names(data))
}

# A release, true counts or records, or a list with one of the first two for each group.
as_data <- function(x) {
  if (inherits(x, "dp_rows")) {
    data <- as_columns(x$data, x$variables, x$options)
    variables <- lapply(x$data[x$variables], own_categories)
    return(c(tagged("rows", data = data, variables = variables), x$options))
  }
  if (!is.list(x) || is_release(x)) return(if (is_release(x)) x else as_table(x, "x"))
  # Names that were numbers in a file go back as numbers.
  original <- attr(x, "groups")
  names <- if (is.null(names(x))) paste(seq_along(x)) else names(x)
  same <- identical(vapply(original, as.character, ""), names)
  tagged(
    "groups",
    names = if (same) original else as_levels(names), parts = unname(lapply(x, as_data)),
    together = identical(attr(x, "drawn"), unname(lapply(x, function(y) if (is_release(y)) y$json)))
  )
}

# An expression made only of names. Anything else, such as c(12, 5), could spell out the data.
only_names <- function(expression) {
  is.name(expression) || (is.call(expression) && all(vapply(as.list(expression), only_names, NA)))
}

safe_name <- function(x, y = NULL) {
  given <- Filter(Negate(is.null), list(x, y))
  if (all(vapply(given, only_names, NA))) paste(vapply(given, deparse1, ""), collapse = " and ")
}
