"""From data to the matrix S: frames, samples, covariances and panels."""
