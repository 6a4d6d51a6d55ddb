"""What any program needs: optional packages, whole files, and results as tables."""
