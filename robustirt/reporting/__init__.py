"""Internal: plots, table export and the HTML report."""
