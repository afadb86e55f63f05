"""The one judge of a setting in AC, and the searches for plans and schedules that it passes."""
