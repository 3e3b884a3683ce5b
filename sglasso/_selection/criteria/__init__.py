"""The criteria of `select`. Each says which samples to fit, how to score the fits, and what is left to gain."""
