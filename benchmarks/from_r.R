# Our stand-ins beside CompQuadForm, timed in R with the crossing to Python: make benchmark-r
microseconds <- function(f) {
  f()
  calls <- 1
  while ((seconds <- system.time(for (i in seq_len(calls)) f())[["elapsed"]]) < 0.3) calls <- calls * 3
  1e6 * seconds / calls
}

cat("| function | weights | CompQuadForm, a point | ours, one point | ours, a point of 1,000 |\n|---|---|---|---|---|\n")
for (name in c("imhof", "davies", "farebrother", "liu")) {
  for (terms in c(4, 100)) {
    weights <- seq(1, 0.2, length.out = terms)
    q <- dpchisq::qquadform(10^seq(-0.05, -4, length.out = 1000), weights, lower.tail = FALSE)
    ours <- getExportedValue("dpchisq", name)
    theirs <- getExportedValue("CompQuadForm", name)
    each <- function(f) microseconds(function() for (x in q[seq(50, 1000, 100)]) f(x, weights)) / 10
    times <- c(suppressWarnings(each(theirs)), each(ours), microseconds(function() ours(q, weights)) / 1000)
    cat(sprintf("| `%s` | %d | %s |\n", name, terms, paste(signif(times, 2), collapse = " | ")))
  }
}
