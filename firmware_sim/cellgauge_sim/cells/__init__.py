"""Two kinds of simulated cell: a compact model, and replay of real cells."""
