"""Results that can be repeated and passed on: workflows, settings files and reports."""
