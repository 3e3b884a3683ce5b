"""What the suites share: their base class, the problems, and the ways to time a call."""
