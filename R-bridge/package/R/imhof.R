imhof <- function(q, lambda, h = rep(1, length(lambda)), delta = rep(0, length(lambda)),
                  epsabs = 1e-6, epsrel = 1e-6, limit = 10000) {
  numbers <- function(x, name) flatten(x, name)$values
  result <- serve(
    "imhof",
    q = numbers(q, "q"), lambda_ = numbers(lambda, "lambda"), h = numbers(h, "h"),
    delta = numbers(delta, "delta"), epsabs = epsabs, epsrel = epsrel, limit = limit,
    words = list(lambda_ = "lambda", weights = "lambda", df = "h", nc = "delta")
  )
  list(Qq = as.double(unlist(result$Qq)), abserr = as.double(unlist(result$abserr)))
}
