# Where DPCHISQ_REQUIRE_R is set, as in CI, a missing Python package is a failure.
skip_without_python <- function() {
  skip_if_not(dp_available() || nzchar(Sys.getenv("DPCHISQ_REQUIRE_R")), "no Python dpchisq")
}
