"""From a user's file to a model that can be kept, with its scores and a report."""
