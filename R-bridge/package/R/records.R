# Records with what is said of them: whose each is, and what it weighs.

# The options that only records have. Python checks them.
record_options <- function(person = NULL, keep = NULL, weights = NULL, weight_range = NULL,
                           trim_weights = NULL, complete = NULL) {
  if (inherits(weights, "formula")) {
    if (length(weights) != 2L || !is.name(weights[[2]])) fail("a formula of weights names one column, as in ~ w")
    weights <- paste(weights[[2]])
  }
  keywords(
    person = person, keep = keep, weights = weights, trim_weights = trim_weights,
    weight_range = if (!is.null(weight_range)) as_array(weight_range, "weight_range"),
    complete = if (length(complete)) as_text(complete)
  )
}

# `person` and `weights` each name a column, or have a value for each record and become a column.
with_columns <- function(data, options) {
  data <- as.list(data)
  for (role in intersect(c("person", "weights"), names(options))) {
    given <- options[[role]]
    if (is.character(given) && length(given) == 1L && (given %in% names(data) || NROW(data[[1]]) > 1L)) next
    if (NROW(given) != NROW(data[[1]])) fail(role, " must name a column, or have a value for each record")
    options[[role]] <- utils::tail(make.unique(c(names(data), role)), 1L)
    data[[options[[role]]]] <- given
  }
  list(data = data, options = options)
}

as_rows <- function(data, variables = names(data), options = list()) {
  force(variables)
  rows <- with_columns(data, options)
  rows$variables <- setdiff(variables, c(rows$options[["person"]], rows$options[["weights"]]))
  structure(rows, class = "dp_rows")
}

is_design <- function(x) inherits(x, c("survey.design", "svyrep.design"))

# A design of the package survey gives its variables and their weights. Its fields are read as they
# are, so that package need not be installed. Any other data is returned as it came.
from_design <- function(data, options, design_effect) {
  if (!is_design(data)) return(list(data = data, options = options))
  replicated <- inherits(data, "svyrep.design")
  weights <- if (replicated) unlist(data[["pweights"]], use.names = FALSE) else 1 / unname(data[["prob"]])
  variables <- data[["variables"]]
  if (!is.data.frame(variables) || nrow(variables) != length(weights)) {
    fail("this design does not hold its own variables; pass a data frame of them, with weights")
  }
  if (!is.null(options[["weights"]])) fail("a design has its own weights; leave out weights")
  if (is.null(design_effect) && (replicated || has_clusters(data))) {
    fail(
      "this design has ", if (replicated) "replicate weights" else "clusters", ", which a private ",
      "release cannot use. Give design_effect: what clustering adds to variances, as the survey's ",
      "makers publish it"
    )
  }
  # A subset may keep the rows that it leaves out, with a weight of 0. They stay, so that n hides them.
  options$weights <- weights
  list(data = variables, options = options)
}

# Strata may number their own sampling units from 1.
has_clusters <- function(design) {
  units <- lapply(unclass(design)[c("strata", "cluster")], function(x) as.data.frame(x)[[1]])
  anyDuplicated(as.data.frame(units)) > 0L
}

# The records of a formula such as ~ sex + vote.
formula_rows <- function(formula, data, options, design_effect) {
  if (!is.data.frame(data) && !is_design(data)) {
    fail("a formula needs a data frame or a survey design after it, as in (~ sex + vote, people)")
  }
  terms <- bare_terms(formula[[length(formula)]])
  variables <- all.vars(formula)
  if (length(formula) != 2L || !identical(paste(terms), variables) || !all(all.names(formula) %in% c("~", "+", variables))) {
    fail("the formula lists the table's variables, as in ~ sex + vote")
  }
  read <- from_design(data, options, design_effect)
  for (name in setdiff(variables, names(read$data))) fail("data has no column named '", name, "'")
  as_rows(read$data, variables, c(read$options, rows_are = "people"))
}

# A factor's codes are no weights, and SPSS may define some numbers as missing.
as_weights <- function(column) {
  if (!is.numeric(column)) return(coded(column))
  tagged("numbers", values = writeBin(replace(as.double(unclass(column)), is.na(column), NA), raw()))
}
