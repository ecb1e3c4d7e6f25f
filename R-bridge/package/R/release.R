# A release holds the text of its file, which is what Python reads, beside fields for people.

new_release <- function(described) {
  structure(
    keywords(
      counts = if (!is.null(described$counts)) unflatten(described$counts),
      statistic = unlist(described$statistic), test = described[["test"]],
      n = described$n, privacy = described$privacy,
      json = described$text, batched = if (described$batched) TRUE
    ),
    class = "dp_release"
  )
}

is_release <- function(x) inherits(x, "dp_release")

release_text <- function(release) {
  if (!is_release(release)) {
    fail(
      "a release is needed, not ", class(release)[1], "; pass true counts through dp_release(), ",
      "or counts that carry noise through noisy_release()"
    )
  }
  if (!identical(release, new_release(serve("describe", text = release$json)))) {
    fail("this release has been edited, which voids its noise law; use the one that was made")
  }
  release$json
}

group_names <- function(groups) {
  given <- names(groups)
  if (is.null(given)) return(as_sequence(paste(seq_along(groups))))
  # Names that were numbers in a file go back as numbers.
  original <- attr(groups, "groups")
  if (identical(vapply(original, as.character, ""), given)) original else as_sequence(given)
}

dp_release <- function(x, y = NULL, epsilon = NULL, delta = NULL, rho = NULL, discrete = FALSE,
                       calibration = "analytic", missing = "error", trials = NULL,
                       are_counts = FALSE, noise = NULL, neighbors = "replace", by = NULL,
                       person = NULL, budget = NULL) {
  if (is_release(x)) fail("x is a release and carries noise already; pass it to a test")
  # Only what was given can disagree with a noise from dp_split.
  noise <- keywords(
    epsilon = epsilon, delta = delta, rho = rho, calibration = calibration, noise = noise,
    discrete = if (!base::missing(discrete)) discrete,
    neighbors = if (!base::missing(neighbors)) neighbors
  )
  table <- flatten(as_batch(true_counts(x, y, missing, trials, person), by), "x")
  new_release(serve(
    "release",
    table = table, noise = noise, are_counts = isTRUE(are_counts), budget = ledger_path(budget)
  ))
}

dp_marginal <- function(release, margin) {
  new_release(serve("marginal", text = release_text(release), axes = as_sequence(margin)))
}

dp_merge <- function(release, margin, categories) {
  if (!is.list(categories) || is.null(names(categories))) {
    fail("categories must be a named list, such as list(new = c(\"old\", \"other\"))")
  }
  pools <- lapply(categories, function(old) as_sequence(paste(old)))
  new_release(serve("merge", text = release_text(release), axis = margin, pools = pools))
}

dp_reorder <- function(release, margin, categories) {
  categories <- as_sequence(paste(categories))
  new_release(serve("reorder", text = release_text(release), axis = margin, categories = categories))
}

read_release <- function(file) {
  loaded <- serve("read", path = path.expand(file))
  releases <- lapply(loaded$releases, new_release)
  if (is.null(loaded$groups)) return(releases[[1]])
  groups <- as.list(loaded$groups)
  structure(releases, names = vapply(groups, as.character, ""), groups = groups)
}

write_release <- function(release, file, overwrite = FALSE) {
  grouped <- is.list(release) && !is_release(release)
  serve(
    "write",
    path = path.expand(file),
    texts = unname(lapply(if (grouped) release else list(release), release_text)),
    groups = if (grouped) group_names(release),
    overwrite = isTRUE(overwrite)
  )
  invisible(release)
}

print.dp_release <- function(x, ...) {
  if (!is.null(x$statistic)) {
    cat("A noisy statistic, released alone, for the test", dQuote(x$test, FALSE), "\n")
    cat(strwrap(paste("Privacy:", x$privacy)), "", sep = "\n")
    print(x$statistic, ...)
    return(invisible(x))
  }
  people <- if (anyNA(x$n)) "an unknown number of" else format(x$n, scientific = FALSE)
  tables <- dim(x$counts)[length(dim(x$counts))]
  cat("Noisy counts of", if (isTRUE(x$batched)) c(tables, "tables\n") else c(people, "people\n"))
  cat(strwrap(paste("Privacy:", x$privacy)), "", sep = "\n")
  print(x$counts, ...)
  invisible(x)
}

as.data.frame.dp_release <- function(x, row.names = NULL, optional = FALSE, ...) {
  if (is.null(x$counts)) fail("this statistic was released alone, so there is no table")
  counts <- as.array(x$counts)
  if (is.null(dimnames(counts))) dimnames(counts) <- lapply(dim(counts), function(k) paste(seq_len(k)))
  as.data.frame(as.table(counts), row.names = row.names, ...)
}
