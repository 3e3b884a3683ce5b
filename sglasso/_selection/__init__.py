"""Many penalties for one data set: paths, criteria, the search and reweighting."""
