"""Tables and paragraphs for readers, in every format. They know nothing of models."""
