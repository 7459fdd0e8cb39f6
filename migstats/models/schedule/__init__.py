"""Model schedules of migration by age."""
