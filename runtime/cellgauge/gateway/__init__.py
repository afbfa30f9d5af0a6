"""The long-running service: telemetry in; diagnoses, decisions and alerts out."""
