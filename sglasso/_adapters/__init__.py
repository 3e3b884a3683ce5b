"""scikit-learn's interfaces."""
