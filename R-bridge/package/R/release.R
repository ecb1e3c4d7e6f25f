# A release holds the text of its file, which is what Python reads, beside fields for people.

new_release <- function(described) {
  structure(
    list(
      counts = unflatten(described$counts), n = described$n, privacy = described$privacy,
      json = described$text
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
                       are_counts = FALSE, noise = NULL) {
  if (is_release(x)) fail("x is a release and carries noise already; pass it to a test")
  noise <- keywords(
    epsilon = epsilon, delta = delta, rho = rho, discrete = discrete, calibration = calibration,
    noise = noise
  )
  table <- flatten(true_counts(x, y, missing, trials), "x")
  new_release(serve("release", table = table, noise = noise, are_counts = isTRUE(are_counts)))
}

noisy_release <- function(counts, n, epsilon = NULL, delta = NULL, rho = NULL, discrete = FALSE,
                          calibration = "analytic", noise = NULL) {
  noise <- keywords(
    epsilon = epsilon, delta = delta, rho = rho, discrete = discrete, calibration = calibration,
    noise = noise
  )
  table <- flatten(counts, "counts")
  new_release(serve("noisy", table = table, n = n, noise = noise, words = keywords()))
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
  cat("Noisy counts of", format(x$n, scientific = FALSE), "people\n")
  cat(strwrap(paste("Privacy:", x$privacy)), "", sep = "\n")
  print(x$counts, ...)
  invisible(x)
}
