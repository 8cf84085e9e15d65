"""What each action's report says in sentences."""
