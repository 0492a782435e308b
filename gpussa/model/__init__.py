"""Expressions, reactions, networks, schedules and events: immutable values that know no engine."""
