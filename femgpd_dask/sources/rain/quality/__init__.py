"""Whether daily series behave like rain: checks on plain arrays, which `checks` runs in turn."""
