library(testthat)
library(dpchisq)

test_check("dpchisq")
