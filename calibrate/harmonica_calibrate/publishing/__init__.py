"""From a recipe's candidates to a model: selection, measures and the report's evidence."""
