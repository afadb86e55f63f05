"""Text, the HTML page, plots and exports."""
