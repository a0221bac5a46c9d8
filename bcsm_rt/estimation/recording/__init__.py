"""What is the path, given a whole take at once? Its lags, its drift, and what disturbs it."""
