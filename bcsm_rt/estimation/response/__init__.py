"""What is the path? Correlations, their solution, its length and its error."""
