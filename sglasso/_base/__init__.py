"""What every layer needs: errors, validation, resources, threads, progress and atomic files."""
