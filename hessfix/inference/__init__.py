"""From a posterior to checked estimates."""
