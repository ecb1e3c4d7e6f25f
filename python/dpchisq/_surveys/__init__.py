"""Many questions against one variable, under one budget."""
