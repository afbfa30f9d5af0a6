"""Make a data set from what a lab has: folders of cycler logs, a table of checkups, or the Oxford file."""
