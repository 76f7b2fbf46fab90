"""A planner's further tables: rates by class, stations, storms and projects."""
