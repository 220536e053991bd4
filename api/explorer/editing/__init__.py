"""The model as the page shows and changes it."""
