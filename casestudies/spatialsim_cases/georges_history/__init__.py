"""Georges Bank's sea scallops from 1982 to 2017, and twenty years on."""
