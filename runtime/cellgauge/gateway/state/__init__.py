"""The gateway's memory: one SQLite file in the state folder."""
