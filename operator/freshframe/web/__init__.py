"""What people and their tools see of a controller: the dashboard, its API and its metrics."""
