"""Many penalties for one data set: paths, criteria and the search."""
