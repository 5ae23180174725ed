"""The sources of the kernels, which are compiled when first used."""
