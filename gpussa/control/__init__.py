"""Controllers: functions from a plant to a closed loop."""
