"""What a person sees: the terminal dashboard and the plotted reports."""
