"""The terminal dashboards, and the charts that they are made of."""
