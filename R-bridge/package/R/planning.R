# Power and sample size.

plan <- function(goal, given, p, epsilon, delta, test, p0, sig.level, ..., rho = NULL,
                 discrete = NULL, calibration = NULL, noise = NULL, neighbors = NULL, scale = NULL,
                 alternative = NULL, progress = interactive()) {
  if (is.null(test)) test <- if (length(dim(p)) < 2L || !is.null(p0)) "gof" else "independence"
  if (identical(epsilon, Inf) && length(c(delta, rho, noise, scale))) {
    fail("epsilon = Inf plans for no noise; leave out delta, rho, noise and scale")
  }
  noise <- if (!identical(epsilon, Inf)) {
    keywords(
      epsilon = epsilon, delta = delta, rho = rho, discrete = discrete, calibration = calibration,
      noise = noise, neighbors = neighbors, scale = flatten(scale, "scale")
    )
  }
  options <- keywords(
    p0 = flatten(p0, "p0"), alpha = sig.level, rng = draw_seed(), progress = progress,
    alternative = python_alternative(alternative), ...
  )
  found <- serve(
    "plan",
    goal = goal, test = test, p = flatten(p, "p"), noise = noise, options = c(given, options),
    words = list(alpha = "sig.level")
  )
  n <- unlist(found$n)
  interval <- paste(sprintf("%.4f", unlist(found$interval)), collapse = " to ")
  structure(
    list(
      n = n, sig.level = sig.level, power = found$power, privacy = found$privacy,
      method = paste0("Chi-squared test (", test, ") power simulation"),
      note = paste0(
        if (length(n) > 1L) "n is the size of each group; ",
        "the 95% interval for the power is ", interval
      )
    ),
    class = "power.htest"
  )
}

dp_power <- function(n, p, epsilon = NULL, delta = NULL, test = NULL, p0 = NULL, sig.level = 0.05,
                     trials = 10000, ...) {
  if (length(n) > 1L && is.null(test)) test <- "homogeneity"
  given <- keywords(n = n, trials = trials)
  plan("power", given, p, epsilon, delta, test, p0, sig.level, ...)
}

dp_sample_size <- function(p, epsilon = NULL, delta = NULL, power = 0.8, test = NULL, p0 = NULL,
                           sig.level = 0.05, allocation = NULL, trials = 10000, ...) {
  if (!is.null(allocation) && is.null(test)) test <- "homogeneity"
  given <- keywords(power = power, allocation = allocation, trials = trials)
  plan("sample_size", given, p, epsilon, delta, test, p0, sig.level, ...)
}
