"""The algorithms of the papers, each to be read beside its paper."""
