library(testthat)
library(spatialsimr)

test_check("spatialsimr")
