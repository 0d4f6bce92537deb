"""The report: tables and plots from results, and the page that holds them."""
