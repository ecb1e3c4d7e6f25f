# Tables that somebody else published.

noisy_release <- function(counts, n, epsilon = NULL, delta = NULL, rho = NULL, discrete = FALSE,
                          calibration = "analytic", noise = NULL, scale = NULL,
                          neighbors = "replace", clamped = FALSE, round_to = NULL, threshold = NULL,
                          count_column = NULL, by = NULL, are_counts = FALSE, hidden = NULL,
                          exact_zeros = FALSE, unknown = NULL, use_totals = FALSE) {
  counts <- as_batch(counts, by)
  table <- if (is.null(count_column)) noisy_table(counts) else noisy_rows(counts, count_column)
  # As R recycles it, a vector has a scale for each row.
  if (length(scale) > 1L && is.null(dim(scale)) && length(dim(counts)) > 1L && is.null(count_column)) {
    dim(scale) <- c(length(scale), rep(1L, length(dim(counts)) - 1L))
  }
  noise <- keywords(
    epsilon = epsilon, delta = delta, rho = rho, calibration = calibration, noise = noise,
    scale = flatten(scale, "scale"), discrete = if (!missing(discrete)) discrete,
    neighbors = if (!missing(neighbors)) neighbors
  )
  axes <- if (is.null(count_column)) length(dim(counts)) - !is.null(by) else ncol(counts) - 1L
  stages <- keywords(
    clamped = clamped, round_to = round_to, threshold = by_row(threshold, "threshold", axes),
    hidden = hidden, exact_zeros = exact_zeros, unknown = by_row(unknown, "unknown", axes)
  )
  if (length(n) == 1L && is.na(n)) n <- NULL
  new_release(serve(
    "noisy",
    table = table, n = n, noise = noise, stages = stages, are_counts = isTRUE(are_counts),
    use_totals = isTRUE(use_totals), words = keywords()
  ))
}

# Python reads counts that are text, since some of it may mark suppressed cells.
noisy_table <- function(counts) {
  if (is.data.frame(counts)) counts <- as.matrix(counts)
  if (!is.character(counts)) return(flatten(counts, "counts"))
  texts <- as_sequence(enc2utf8(paste(counts)))
  counts[] <- "0"
  storage.mode(counts) <- "double"
  c(flatten(counts, "counts"), list(texts = texts))
}

noisy_rows <- function(data, count_column) {
  if (!is.data.frame(data) || !count_column %in% names(data) || ncol(data) < 2L) {
    fail("with count_column, counts must be a data frame with that column and the variables")
  }
  counts <- data[[count_column]]
  rows <- lapply(data[names(data) != count_column], function(column) {
    if (anyNA(column)) fail("each row of a noisy table needs its categories")
    column <- as.factor(column)
    list(levels = as_sequence(enc2utf8(levels(column))), codes = as_sequence(as.integer(column) - 1L))
  })
  c(noisy_table(if (is.factor(counts)) paste(counts) else counts), list(rows = rows))
}

random_rounding <- function(base) list(agency = TRUE, base = base)

cell_key <- function(file = NULL, variance = NULL, bound = NULL, smallest = 1) {
  if (is.null(file) == is.null(variance) || is.null(variance) != is.null(bound)) {
    fail("give the file of a perturbation table, or else a variance and a bound")
  }
  if (!is.null(file)) return(list(agency = TRUE, file = path.expand(file)))
  list(agency = TRUE, variance = variance, bound = bound, smallest = smallest)
}

# As R recycles it, a vector has a value for each row.
by_row <- function(values, name, axes = 2L) {
  if (length(values) <= 1L) return(values)
  if (is.null(dim(values)) && axes > 1L) dim(values) <- c(length(values), rep(1L, axes - 1L))
  flatten(values + 0, name)
}

read_published <- function(file, noise = NULL, n = NULL, epsilon = NULL, delta = NULL, rho = NULL,
                           scale = NULL, variables = NULL, count_column = NULL, use_totals = FALSE,
                           unknown = FALSE, clamped = FALSE, round_to = NULL, threshold = NULL,
                           hidden = NULL, exact_zeros = FALSE, ...) {
  new_release(serve(
    "published",
    path = path.expand(file),
    noise = keywords(
      noise = noise, epsilon = epsilon, delta = delta, rho = rho, scale = flatten(scale, "scale")
    ),
    stages = keywords(
      clamped = clamped, round_to = round_to, threshold = by_row(threshold, "threshold"),
      hidden = hidden, exact_zeros = exact_zeros
    ),
    options = keywords(
      n = n, variables = if (is.list(variables)) lapply(variables, as_sequence) else variables,
      count_column = count_column, use_totals = use_totals, unknown = unknown, ...
    )
  ))
}

noisy_total <- function(count, noise = NULL, round_to = NULL, ...) {
  law <- keywords(noise = noise, ...)
  if (!is.null(law$scale)) law$scale <- flatten(law$scale, "scale")
  structure(keywords(count = count, noise = law, round_to = round_to), class = "dp_total")
}

dp_combine <- function(releases, people = "same", margin = NULL) {
  if (!is.list(releases) || is_release(releases)) fail("releases must be a list of releases")
  is_groups <- function(x) is.list(x) && !is.object(x)
  if (length(releases) && all(vapply(releases, is_groups, NA))) {
    groups <- names(releases[[1]])
    same <- vapply(releases, function(x) setequal(names(x), groups), NA)
    if (is.null(groups) || !all(same)) fail("each list of releases must name the same groups")
    each <- function(group) dp_combine(lapply(releases, `[[`, group), people, margin)
    return(sapply(groups, each, simplify = FALSE))
  }
  parts <- lapply(unname(releases), function(x) {
    if (inherits(x, "dp_total")) unclass(x) else release_text(x)
  })
  axes <- if (!is.null(margin)) as_sequence(margin)
  new_release(serve("combine", parts = parts, people = people, axes = axes))
}
