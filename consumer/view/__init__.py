"""The report and the status page: Python gathers the numbers, and the scripts in assets/ draw."""
