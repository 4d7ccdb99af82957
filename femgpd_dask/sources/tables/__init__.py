"""Text and spreadsheets as frames: layouts, dates and numbers."""
