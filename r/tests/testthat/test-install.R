test_that("the program's source is the commit that the package came from", {
  about <- list(RemoteType = "github", RemoteUsername = "a", RemoteRepo = "b", RemoteSha = "c0")
  source <- spatialsimr:::source_of_spatialsim(about)
  expect_identical(
    spatialsimr:::requirement(source, "gpu"),
    "spatialsim[gpu] @ https://github.com/a/b/archive/c0.zip"
  )
})
