"""results.json as a web page, as a summary for the terminal, and as tables in the docs."""
