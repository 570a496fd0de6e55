"""Fitting Matérn fields in space and time to tows, for any model whose patches stand alone."""
