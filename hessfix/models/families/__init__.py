"""A file or folder for each family of models, with its kernel, adapter and predictions. All are loaded on first use."""
